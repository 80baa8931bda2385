holed <- `rownames<-`(transform(train, y = replace(y, c(2, 5), NA)), paste0("r", 1:300))

test_that("the frame, terms and names are those of lm()", {
  formula <- log(y + 3) ~ poly(v, 2) + g + factor(m)
  ours <- density_forest(formula, holed,
    weights = m - 1, subset = v > 1.1, na.action = na.exclude, n_estimators = 100, seed = 1
  )
  theirs <- lm(formula, holed, weights = m - 1, subset = v > 1.1, na.action = na.exclude)
  formula <- y ~ v
  expect_identical(formula(ours), formula(theirs))
  expect_equal(model.frame(ours), model.frame(theirs), ignore_attr = TRUE)
  expect_identical(dimnames(model.frame(ours)), dimnames(model.frame(theirs)))
  expect_identical(attr(terms(ours), "factors"), attr(terms(theirs), "factors"))
  expect_equal(model.frame(terms(ours), new)[[2]], model.frame(terms(theirs), new)[[2]])
  expect_identical(nobs(ours), nobs(theirs))
  expect_identical(weights(ours), unname(weights(theirs)))
  expect_identical(na.action(ours), na.action(theirs))
  expect_equal(fitted(ours) + residuals(ours), fitted(theirs) + residuals(theirs))
  expect_identical(rownames(simulate(ours, seed = 1)), names(fitted(theirs)))
  expect_identical(formula(update(ours, n_estimators = 50)), formula(theirs))
  expect_null(weights(fit))
})

test_that("results carry the names of new rows, and quantiles their levels", {
  rows <- holed[c(7, 3), ]
  expect_named(predict(fit, rows), c("r7", "r3"))
  expect_named(logLik(fit, rows, pointwise = TRUE), c("r7", "r3"))
  levels <- c(0.025, 0.5, 1 / 3)
  both <- predict(fit, rows, p = levels, se.fit = TRUE)
  expect_identical(dimnames(both$fit), list(c("r7", "r3"), names(quantile(0, levels))))
  expect_identical(dimnames(both$se.fit), dimnames(both$fit))
  expect_null(colnames(predict(fit, rows, p = cbind(c(0.1, 0.9)))))
})

test_that("residuals are scaled on request, and have a column for each response", {
  expect_equal(residuals(fit, "pearson"), residuals(fit) / sqrt(predict(fit, type = "variance")))
  pair <- density_forest(cbind(y, log(v)) ~ m, train, paper = TRUE, support = "auto",
    n_basis = 2, n_estimators = 40, seed = 1
  )
  expect_equal(fitted(pair) + residuals(pair), model.frame(pair)[[1]], ignore_attr = TRUE)
  expect_equal(c(model.frame(pair)[[1]]), c(train$y, log(train$v)))
  variances <- predict(pair, type = "variance")[, 2, 2]
  expect_equal(residuals(pair, "pearson")[, 2], residuals(pair)[, 2] / sqrt(variances))
})

test_that("update() changes a formula that had a dot, and keeps the rest", {
  data <- cbind(train, id = rep(1:100, 3))
  first <- density_forest(y ~ . + cluster(id), data, n_estimators = 50, center = FALSE, seed = 1)
  direct <- density_forest(y ~ v + g, data,
    clusters = id, n_estimators = 50, center = FALSE, seed = 1
  )
  expect_identical(densities(update(first, . ~ . - m)), densities(direct))
  expect_null(update(direct, clusters = NULL, evaluate = FALSE)$clusters)
  expect_identical(update_formula(y ~ ., log(.) ~ . - m), log(y) ~ (.) - m)
  expect_refusal(update(quick(train, "y"), . ~ . - m), "no formula")
  expect_refusal(update(through_file(fit)), "no call")
})

test_that("a loaded model answers the generics too", {
  loaded <- through_file(fit)
  expect_identical(deparse(formula(loaded)), "y ~ v + m + g")
  expect_identical(residuals(loaded), residuals(fit))
  expect_equal(model.frame(loaded)[1:3], train[c("y", "v", "m")])
})

test_that("the spellings of lm() and ranger work, or point to ours", {
  expect_identical(predict(fit, new, type = "response"), predict(fit, new))
  expect_identical(predict(fit, new, type = "quantiles", p = 0.5), predict(fit, new, p = 0.5))
  wide <- predict(fit, new, interval = "prediction")
  expect_identical(dimnames(wide), dimnames(predict(lm(y ~ v, train), new, interval = "pred")))
  expect_equal(wide, cbind(predict(fit, new), predict(fit, new, p = c(0.025, 0.975))),
    ignore_attr = TRUE
  )
  narrow <- predict(fit, new, interval = "conf", level = 0.8, se.fit = TRUE)
  expect_identical(unname(narrow$fit[, "upr"]), confint(fit, new, 0.8, of = "mean")$upper)
  expect_refusal(predict(fit, new, y = 1, interval = "confidence"), "confint")
  expect_refusal(predict(fit, data = new), "did you mean `newdata`")
  expect_refusal(predict(fit, new, quantiles = 0.5), "did you mean `p`")
})

test_that("broom's verbs give the fit's own numbers", {
  skip_if_not_installed("generics")
  expect_identical(tibble::deframe(generics::tidy(fit)), covariate_importance(fit))
  glanced <- generics::glance(fit)
  expect_equal(glanced$r.squared, 1 - sum(residuals(fit)^2) / sum((train$y - mean(train$y))^2))
  expect_equal(glanced$oob_score, summary(fit)$oob_score)
  expect_named(generics::augment(fit), c("y", "v", "m", "g", ".fitted", ".resid"))
  added <- generics::augment(fit, newdata = new[1:3], se_fit = TRUE, interval = "prediction")
  expect_named(added, c("v", "m", "g", ".fitted", ".se.fit", ".lower", ".upper"))
  expect_equal(added$.lower, c(predict(fit, new, p = 0.025)))
  excluded <- quick(y ~ ., holed, na.action = na.exclude)
  whole <- generics::augment(excluded, data = holed)
  expect_identical(setNames(whole$.resid, whole$.rownames), residuals(excluded))
  expect_identical(nrow(generics::augment(excluded)), 298L)
  expect_refusal(generics::augment(fit, data = transform(train, v = rev(v))), "`newdata`")
})

test_that("a fit saved without records recovers them, or says that it cannot", {
  without_records <- function(formula, ...) {
    old <- quick(formula, train, ...)
    terms <- label(as.list(attr(terms(formula), "variables"))[-1])
    old$recipe <- list(
      covariates = terms[-1], responses = terms[1], environment = environment(formula),
      columns = old$recipe$columns
    )
    old$extras <- NULL
    reread(old)
  }
  formula <- scale(y) ~ I(v - mean(v)) + as.integer(g)
  old <- without_records(formula)
  expect_identical(logLik(old, droplevels(new[1, ])), logLik(quick(formula, train), new[1, ]))
  expect_identical(deparse(formula(old)), deparse(formula))
  expect_equal(unname(fitted(old) + residuals(old)), c(scale(train$y)))
  expect_refusal(predict(without_records(y ~ I(v - mean(v)), subset = 1:99), new), "fit again")
})

test_that("only a project that uses Poetry is left to it", {
  folder <- withr::local_tempdir()
  dir.create(inner <- file.path(folder, "analysis"))
  writeLines("[tool.ruff]", file.path(folder, "pyproject.toml"))
  expect_false(in_poetry_project(inner))
  said <- callr::r(function() {
    said <- character()
    withCallingHandlers(try(grfdens::setup_python(), silent = TRUE), warning = function(warning) {
      said <<- c(said, conditionMessage(warning))
    })
    said
  }, wd = folder, env = c(
    RETICULATE_PYTHON = NA, PYTHON_SESSION_INITIALIZED = NA, R_USER_DATA_DIR = folder,
    RETICULATE_PYTHON_FALLBACK = file.path(folder, "absent")
  ))
  expect_false(any(grepl("Poetry", said)))
  writeLines("[tool.poetry]", file.path(folder, "pyproject.toml"))
  expect_true(in_poetry_project(inner))
})

test_that("the fits of release 0.1.0 answer the generics", {
  formulas <- c(
    centred = "y ~ log(v) + g", clustered = "y ~ scale(v) + g + day", bounded = "y ~ v + g",
    joint = "cbind(y, z) ~ v + g"
  )
  for (name in names(formulas)) {
    old <- readRDS(test_path("release-0.1.0", paste0(name, ".rds")))$fit
    expect_identical(deparse(formula(terms(old))), formulas[[name]])
    expect_equal(c(unname(fitted(old) + residuals(old))), c(model.frame(old)[[1]]))
    expect_identical(nrow(augment.density_forest(old)), nrow(old$y))
    expect_identical(is.null(weights(old)), name != "clustered")
  }
})
