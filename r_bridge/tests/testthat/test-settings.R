test_that("doubles serve as counts, and the paper's preset can be overridden", {
  draws <- design_sample("D1", 300, seed = 1)
  paper <- function(...) density_forest(y ~ ., draws, paper = TRUE, ...)
  doubles <- paper(n_estimators = 80, max_samples = 200, n_jobs = 1, seed = 3)
  integers <- paper(n_estimators = 80L, max_samples = 200L, mean_features = 5L, seed = 3L)
  expect_identical(predict(doubles, draws[1:3, ]), predict(integers, draws[1:3, ]))
  expect_equal(doubles$chosen[c("n_estimators", "n_basis")], list(n_estimators = 80, n_basis = 8))
  expect_refusal(paper(n_estimators = 80.5), "n_estimators")
})

test_that("set.seed() governs only when there is no seed", {
  after <- function(r_seed, seed) {
    withr::with_seed(r_seed, densities(quick(y ~ ., train, seed = seed)))
  }
  expect_identical(after(1, NULL), after(1, NULL))
  expect_false(identical(after(1, NULL), after(2, NULL)))
  expect_identical(after(2, 1), densities(fit))
})

test_that("every setting is documented, and a misspelt one is refused", {
  page <- tools::Rd_db("grfdens")[["density_forest.Rd"]]
  if (is.null(page)) page <- tools::parse_Rd(test_path("../../man/density_forest.Rd"))
  for (name in setdiff(python("setting_names"), "random_state")) {
    expect_match(paste(unlist(page), collapse = ""), name)
  }
  expect_refusal(quick(y ~ ., train, max_sample = 1), "did you mean `max_samples`")
  expect_refusal(quick(y ~ ., train, random_state = 1), "did you mean `seed`")
  expect_refusal(predict(fit, new, kind = "cdf"), "Unknown argument: kind")
})

test_that("bounds are numbers, extremes or open", {
  ends <- function(support) c(predict(quick(y ~ ., train, support = support), new[1, ], p = 0:1))
  expect_equal(ends(c(-5, 20)), c(-5, 20))
  expect_equal(ends(list(upper = "max", lower = -5)), c(-5, max(train$y)))
  expect_identical(ends(c(-5, Inf)), ends(list(-5, NULL)))
  expect_refusal(ends(c(-5, "max")), "list\\(\\)")
  expect_refusal(ends(c(3, 20)), "support")
})

test_that("a function bound sees the user's own columns", {
  bounded <- quick(y ~ log(v), train, support = list(-5, function(data) 10 + data$m))
  expect_equal(c(predict(bounded, new, p = 1)), 10 + new$m)
  expect_equal(c(predict(bounded, p = 1)), 10 + train$m)
  expect_equal(c(predict(reread(bounded), new, p = 1)), 10 + new$m)
  expect_equal(Matrix::rowSums(forest_weights(bounded, new)), rep(1, 4))
  expect_refusal(save_forest(bounded, tempfile()), "`support` has an R function")
  expect_refusal(quick(y ~ v, train, support = list(-5, function(data) 1:2)), "300 rows")
})

test_that("a boundary in the support is the one fitted alone", {
  bounded <- quick(y ~ v + g, train, support = list(-5, quadratic_boundary(columns = "v")))
  expect_equal(c(predict(bounded, new, p = 1)), predict(quadratic_boundary(y ~ v, train), new))
})

test_that("parent_node keeps only its box", {
  boxed <- quick(y ~ v + m, train, parent_node = list(v = c(1, 4)))
  weights <- forest_weights(boxed, list(v = 3.9, m = 1))
  expect_identical(sum(weights[, train$v > 4]), 0)
  as_matrix <- quick(y ~ v + m, train, parent_node = rbind(c(1, 4), c(-Inf, Inf)))
  expect_identical(forest_weights(as_matrix, list(v = 3.9, m = 1)), weights)
  expect_refusal(predict(boxed, list(v = 6, m = 1)), "outside parent_node, in 'v',")
  expect_warning(fitted(boxed), "marginal density")
  withr::local_pdf(NULL)
  expect_lte(max(plot(boxed, along = "v")$along), 4)
})

test_that("every setting reaches Python and changes the answer", {
  draws <- design_sample("D2", 200, seed = 1)
  answer <- function(...) {
    fit <- do.call(density_forest, utils::modifyList(
      list(y ~ ., draws, paper = TRUE, n_estimators = 24, min_samples_leaf = 5, seed = 1), list(...)
    ))
    quietly(predict(fit, draws[1:2, ], y = 0.5, se.fit = TRUE))
  }
  changes <- list(
    n_basis = 3, n_estimators = 30, max_samples = 0.4, min_samples_leaf = 3, mean_features = 1,
    min_split_fraction = 0.5, split = "mu", support = c(0, 2), transform = "log", center = TRUE,
    penalty = 0.1, parent_node = list(x4 = range(draws$x4[1:5])), jackknife = "paper",
    point_masses = draws$y[[1]]
  )
  answers <- c(
    list(answer()), lapply(seq_along(changes), function(i) do.call(answer, changes[i])),
    list(answer(jackknife = "paper", n_deleted = 3)),
    list(answer(jackknife = "paper", n_deleted_sets = 9))
  )
  expect_identical(which(duplicated(answers)), integer())
  expect_setequal(
    c(names(changes), "n_deleted", "n_deleted_sets", "n_jobs", "progress", "random_state"),
    unlist(python("setting_names"))
  )
})

test_that("the chosen settings are plain values", {
  expect_identical(fit$chosen, list(
    n_estimators = 200L, n_basis = 6L, min_samples_leaf = 5L, mean_features = 3, penalty = 1e-4,
    center = FALSE, transform = "none"
  ))
})
