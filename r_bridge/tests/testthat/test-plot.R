withr::local_pdf(NULL)

test_that("densities are drawn with their bands", {
  expect_identical(plot(fit, new, y = grid, main = "Title"), confint(fit, new, y = grid))
  expect_named(plot(fit, level = NULL), c("row", "y", "density"))
  expect_refusal(plot(fit, train), "at most 8")
  expect_refusal(plot(fit, new, type = "importance"), "`newdata` has no use")
})

test_that("a plot along a variable goes through the formula", {
  logged <- quick(y ~ log(v) + factor(m), train)
  drawn <- plot(logged, along = "v", at = list(m = 3))
  expect_identical(drawn$density, predict(logged, list(v = drawn$along, m = 3), y = drawn$y))
  expect_identical(unique(plot(logged, along = "m")$row), 1:3)
  expect_refusal(plot(logged, along = "g"), "\"v\", \"m\"")
  dated <- quick(y ~ day, data.frame(day = .Date(rank(train$v)), y = train$y))
  expect_s3_class(plot(dated, along = "day")$along, "Date")
  timed <- quick(y ~ wait, data.frame(wait = .difftime(train$v, "mins"), y = train$y))
  expect_identical(units(plot(timed, along = "wait")$along), "mins")
})

test_that("diagnostics are drawn", {
  pit <- predict(fit, y = cbind(train$y), type = "cdf")[, 1]
  expect_equal(plot(fit, type = "calibration"), pit)
  expect_named(plot(fit, type = "importance"), c("v", "m", "g"))
})

test_that("a contour holds the mass of its two responses", {
  three <- quietly(density_forest(cbind(Sepal.Length, Sepal.Width, Petal.Length) ~ Species, iris,
    paper = TRUE, support = "auto", split = "mu", n_estimators = 40, n_basis = 2, penalty = 1e-3,
    seed = 1
  ))
  drawn <- plot(three, response = c(3, 1))
  expect_equal(sum(drawn$z) * diff(drawn$x[1:2]) * diff(drawn$y[1:2]), 1, tolerance = 0.03)
  expect_refusal(plot(fit, type = "contour"), "two different responses")
})

test_that("a skewed response or covariate gets a log axis, unless the user chose the scale", {
  skewed <- density_forest(exp(y) ~ w, transform(train, w = v^4),
    n_estimators = 100, n_basis = 4, min_samples_leaf = 20, mean_features = 1, penalty = 1e-3,
    center = FALSE, transform = "log", seed = 1
  )
  rows <- data.frame(w = c(2, 900))
  logged <- function() unlist(par("xlog", "ylog"), use.names = FALSE)
  curve <- subset(plot(skewed, rows, level = NULL), row == 2)
  expect_identical(logged(), c(TRUE, FALSE))
  areas <- diff(curve$y) * (curve$density[-1] + curve$density[-101]) / 2
  expect_equal(sum(areas), 1, tolerance = 0.02)
  plot(skewed, along = "w")
  expect_identical(logged(), c(TRUE, TRUE))
  plot(skewed, rows, level = NULL, xlim = c(0, 100))
  expect_identical(logged(), c(FALSE, FALSE))
  plot(fit, along = "v")
  expect_identical(logged(), c(FALSE, FALSE))
})
