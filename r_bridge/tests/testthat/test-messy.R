test_that("the layout of new data does not matter", {
  expected <- densities(fit)
  expect_identical(densities(fit, cbind(extra = 1i, rev(new))), expected)
  expect_identical(densities(fit, tibble::as_tibble(new)), expected)
  expect_identical(densities(fit, transform(new, g = as.character(g), m = m + 0)), expected)
  expect_identical(densities(fit, transform(new, g = factor(g, c("z", "a", "b")))), expected)
  expect_equal(densities(fit, as.list(new[1, ])), expected[1, , drop = FALSE])
  expect_identical(dim(densities(fit, new[0, ])), c(0L, 3L))
  expect_identical(nrow(confint(fit, new[0, ], y = grid)), 0L)
  expect_refusal(densities(fit, setNames(new, c("V ", "m", "g", "y"))), "did you mean 'V '")
})

test_that("all unseen levels are alike, with one warning", {
  warnings <- capture_warnings(unseen <- densities(fit, transform(new, g = "new")))
  expect_length(warnings, 1)
  expect_match(warnings, "'g'.*'new'")
  expect_identical(unseen, suppressWarnings(densities(fit, transform(new, g = "other"))))
})

test_that("missing, empty and constant covariates work", {
  with_na <- densities(fit, transform(new, v = NA))
  expect_true(all(is.finite(with_na)))
  expect_identical(densities(fit, transform(new, v = NaN)), with_na)
  padded <- cbind(train, empty = NA, constant = 1)
  expect_gt(cor(predict(quick(y ~ ., padded), padded), train$y), 0.8)
})

test_that("times and large numbers act as their clean equivalents", {
  rank <- rank(train$v)
  answer <- function(x) {
    data <- setNames(data.frame(x, train$y), c("\u00e9 x", "y"))
    densities(quick(y ~ ., data), data[1:4, ])
  }
  expected <- answer(rank)
  expect_identical(answer(1.7e12 + rank), expected)
  expect_identical(answer(.Date(rank)), expected)
  expect_identical(answer(.POSIXct(1.7e9 + rank, "Asia/Tokyo")), expected)
  expect_identical(answer(as.difftime(rank, units = "mins")), expected)
})

test_that("numbers as text and ids draw a warning that names them", {
  text <- transform(train, v = sub(".", ",", round(v, 1), fixed = TRUE))
  expect_warning(quick(y ~ ., text), "'v' holds numbers as text", class = "grfdens_warning")
  expect_warning(quick(y ~ ., cbind(train, who = paste0("r", 1:300))), "'who' looks like an id")
})

test_that("bad training data is refused with its name and count", {
  expect_refusal(quick(z ~ v, transform(train, z = replace(y, 1:3, Inf))), "'z' has 3 infinite")
  expect_refusal(quick(g ~ v, train), "'g'")
  expect_refusal(quick(cbind(y, g) ~ v, train), "'g'")
  expect_refusal(quick(train[1:3], train$y[-1]), "299 rows")
  expect_refusal(quick(y ~ ., train, weights = 1:3), "3 values for 300")
  expect_refusal(quick(y ~ ., train, weights = c(-1, rep(1, 299))), "\\bweights.*negative")
  expect_refusal(quick(y ~ ., train, weights = rep(0, 300)), "zero")
  expect_refusal(quick(y ~ ., train, clusters = rep("a", 300)), "single cluster")
  expect_refusal(density_forest(I(y - 5) ~ v, train, transform = "log"), "'auto' or 'none'")
  expect_refusal(quick(y ~ ., train[1:3, ]), "at least 5 rows, but the data has 3")
  expect_refusal(quick(y ~ ., train, n_jobs = NA), "`n_jobs` must not be NA")
})

test_that("small and degenerate tables work", {
  expect_gt(cor(predict(density_forest(y ~ ., train[1:50, ], seed = 1), train), train$y), 0.5)
  wide <- withr::with_seed(1, matrix(runif(30 * 50), 30))
  expect_gt(sd(predict(density_forest(wide, train$y[1:30], n_estimators = 100, seed = 1), wide)), 0)
  five <- quietly(quick(y ~ v, train[1:5, ]))
  expect_true(all(is.finite(densities(five))))
  expect_warning(same <- quick(y ~ x, data.frame(x = 1, y = train$y)), "marginal density")
  expect_equal(predict(same, list(x = 1))[[1]], mean(train$y), tolerance = 0.05)
})

test_that("absurd requests are refused, without a traceback", {
  error <- expect_refusal(density_forest(y ~ ., train, n_basis = 1e6), "n_basis")
  expect_false(grepl("Traceback|ValueError|\\.py", conditionMessage(error)))
  expect_refusal(predict(fit, train[rep(1, 1e5), ], y = seq_len(1e6)), "limit.*newdata\\[1:")
})

test_that("Python's messages name R's arguments", {
  expect_refusal(predict(fit, new, y = NA_real_), "^y has 1 missing")
  expect_refusal(predict(fit, new, p = 2), "^p must")
  expect_refusal(quick(y ~ v, train, support = c(3, 1)), "not c\\(3")
  expect_refusal(quick(y ~ v, transform(train, v = Inf)), "^The data has 300 infinite.* NA ")
  expect_refusal(kernel_density_ratio(y ~ g, train), "categorical: 'g'.*in the formula")
  expect_refusal(quick(y ~ X, transform(train, X = Inf)), "column\\(s\\) 'X'")
})

test_that("a response left among the covariates, or a row with no tree, draws a warning", {
  expect_warning(quick(train, train$y), "'y' looks like the response")
  lone <- density_forest(y ~ v, train,
    paper = TRUE, support = "auto", penalty = 0.01, n_estimators = 1, seed = 1
  )
  expect_warning(fitted(lone), "no tree.*marginal density")
})

test_that("an ordered response is fitted on its ranks, and new labels are matched to them", {
  rated <- transform(train, y = cut(y, 3, c("poor", "fair", "good"), ordered_result = TRUE))
  expect_warning(ranked <- quick(y ~ ., rated), "1 for 'poor' to 3 for 'good'")
  masses <- predict(ranked, rated[1:4, ], type = "probability", y = 1:3)
  expect_equal(unname(rowSums(masses)), rep(1, 4))
  expected <- sum(log(masses[cbind(1:4, as.integer(rated$y[1:4]))]))
  relabelled <- transform(rated[1:4, ], y = factor(as.character(y)))
  for (model in list(ranked, through_file(ranked))) {
    expect_equal(as.numeric(logLik(model, relabelled)), expected)
  }
  expect_equal(unname(residuals(ranked) + fitted(ranked)), as.integer(rated$y))
  expect_refusal(logLik(ranked, transform(relabelled, y = "awful")), "'awful', but its levels")
})

test_that("a logical response has two values", {
  binary <- quick(y > 5 ~ ., train)
  masses <- predict(binary, new, type = "probability", y = 0:1)
  expect_equal(as.numeric(logLik(binary, new)), sum(log(masses[cbind(1:4, 1 + (new$y > 5))])))
})

test_that("amounts typed as text are numbers, and a thousands separator is not misread", {
  priced <- transform(train, v = round(1000 * v))
  typed <- transform(priced, v = paste0("$", format(v, big.mark = ",")))
  expect_identical(
    densities(quick(y ~ ., typed), typed[1:4, ]), densities(quick(y ~ ., priced), priced[1:4, ])
  )
  expect_refusal(densities(quick(y ~ log(v), priced), data.frame(v = "2.500")), "thousands")
})
