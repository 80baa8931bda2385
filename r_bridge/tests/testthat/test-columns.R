test_that("the clusters' id leaves the dot, however it is spelled", {
  data <- cbind(train, id = rep(101:200, 3))
  clustered <- function(...) densities(quick(...))
  expected <- clustered(y ~ v + m + g, data, clusters = id)
  labels <- factor(data$id)
  by <- ~id
  expect_identical(clustered(y ~ ., data, clusters = factor(id)), expected)
  expect_identical(clustered(y ~ ., data, clusters = ~id), expected)
  expect_identical(clustered(y ~ ., data, clusters = by), expected)
  expect_identical(clustered(y ~ ., data, clusters = paste0("s", data$id)), expected)
  expect_identical(clustered(y ~ ., data, clusters = labels), expected)
  expect_identical(clustered(data, "y", clusters = data["id"]), expected)
  expect_identical(clustered(y ~ . + cluster(id), data), expected)
  expect_identical(clustered(y ~ v + m + g + survival::cluster(id), data), expected)
  expect_identical(quick(y ~ ., data, clusters = id %/% 4)$covariates, c("v", "m", "g", "id"))
  expect_identical(quick(y ~ ., train, clusters = seq_along(v))$covariates, c("v", "m", "g"))
  expect_identical(
    clustered(y ~ v, data, clusters = ~ id:g), clustered(y ~ v, data, clusters = interaction(id, g))
  )
  expect_refusal(quick(y ~ v, data, clusters = ~ id + g), "one grouping")
  expect_refusal(quick(y ~ v + cluster(id), data, clusters = g), "one grouping")
  expect_refusal(quick(y ~ v, data, clusters = ID), "did you mean 'id'")
  expect_refusal(quick(y ~ v, data, cluster = id), "did you mean `clusters`")
  expect_refusal(quick(y ~ v, data, num.trees = 9), "did you mean `n_estimators`")
})

test_that("subset takes row names and local variables, also through a wrapper", {
  least <- 2
  expect_identical(nobs(quick(y ~ v, train, subset = m >= least)), sum(train$m >= 2))
  labels <- paste0("r", 1:300)
  named <- `rownames<-`(train, labels)
  expect_named(fitted(quick(y ~ v, named, subset = labels[200:3])), labels[200:3])
  expect_refusal(quick(y ~ v, train, subset = m %% 2), "row numbers")
})

test_that("a list or an environment is data, and a matrix in it one variable", {
  x <- as.matrix(train[1:2])
  expected <- unname(densities(quick(y ~ v + m, train)))
  listed <- quick(y ~ X, list(y = train$y, X = x))
  answer <- function(fit, newdata) unname(densities(fit, newdata))
  for (rows in list(x[1:4, ], x[1:4, 2:1], unname(x[1:4, ]))) {
    expect_identical(answer(listed, list(X = rows)), expected)
  }
  expect_refusal(densities(listed, list(X = 1:2)), "matrix of 2 columns")
  spread <- quick(y ~ X.v + X.m, list(y = train$y, X = x))
  expect_identical(answer(spread, list(X = x[1:4, ])), expected)
  unit <- 5
  for (data in list(c(train, unit = 1), list2env(c(train, unit = 1)))) {
    expect_equal(model.frame(quick(y ~ I(v / unit), data, weights = m))[2:3], train[1:2],
      ignore_attr = TRUE
    )
  }
  expect_refusal(quick(y ~ v, list(y = train$y, v = 1:3)), "3 values for 300")
  expect_identical(answer(quick(Matrix::Matrix(x, sparse = TRUE), train$y), new), expected)
})

test_that("a duration as the response counts in its training units", {
  timed <- function(data, units) transform(data, y = `units<-`(.difftime(y, "hours"), units))
  hours <- quick(y ~ ., timed(train, "hours"))
  expect_identical(densities(hours), densities(fit))
  expect_identical(densities(quick(train[1:3], .difftime(train$y, "days"))), densities(fit))
  expect_equal(logLik(hours, timed(new, "mins")), logLik(fit, new))
  expect_equal(predict(hours, new, y = .difftime(60 * grid, "mins")), densities(fit))
  expect_equal(residuals(hours), residuals(fit))
  expect_refusal(logLik(fit, timed(new, "mins")), "'y' is a duration")
})

test_that("integer64 columns are their numbers", {
  skip_if_not_installed("bit64")
  plain <- transform(train, y = round(1000 * y), v = round(1000 * v), w = m)
  long <- plain
  long[c("y", "v", "w")] <- lapply(plain[c("y", "v", "w")], bit64::as.integer64)
  answers <- function(data) {
    fit <- quick(y ~ scale(v) + ifelse(m > 1, v, 0), data, weights = w)
    list(logLik(fit, data), predict(fit, data[1:2, ], y = data$y[1:3]), residuals(fit))
  }
  expect_identical(answers(long), answers(plain))
})

test_that("declared missing values of labelled columns are missing", {
  skip_if_not_installed("haven")
  plain <- transform(train, y = replace(y, 5:6, NA), m = replace(m, 1:20, NA))
  survey <- tibble::as_tibble(train)
  survey$y <- haven::labelled_spss(replace(train$y, 5:6, -9:-8), na_range = c(-9, -8))
  survey$m <- haven::labelled_spss(replace(train$m, 1:20, 99L), c(one = 1L, refused = 99L), 99L)
  for (formula in c(y ~ ., y ~ v + log(m), y ~ v + factor(m))) {
    labelled <- quick(formula, survey)
    expect_identical(nobs(labelled), 298L)
    expect_identical(densities(labelled, survey[19:22, ]), `rownames<-`(
      densities(quick(formula, plain), plain[19:22, ]), 1:4
    ))
  }
  named <- model.frame(quick(y ~ haven::as_factor(m), survey))[[2]]
  expect_setequal(as.character(named), c(NA, "one", "2", "3"))
})
