shops <- withr::with_seed(1, data.frame(
  year = rep(2000:2019, each = 30), area = runif(600), shop = factor(rep(1:30, 20))
))
noise <- withr::with_seed(2, rnorm(600, sd = 0.5))
width <- function(fit, new) {
  ends <- predict(fit, new, p = c(0.05, 0.95))
  ends[, 2] - ends[, 1]
}

test_that("later years widen with a warning, and a fixed price is narrow", {
  shops$y <- ifelse(shops$shop == "1", 3.25, 0.4 * (shops$year - 2000) + noise)
  fit <- quietly(density_forest(y ~ ., shops, n_estimators = 60, point_masses = NULL, seed = 0))
  new <- data.frame(year = c(2019, 2010), area = 0.5, shop = c("2", "1"))
  inside <- width(fit, new)
  expect_lt(inside[2], 0.05 * inside[1])
  new$year[1] <- 2029
  expect_warning(later <- width(fit, new), "outside the training range, in 'year'")
  expect_gt(later[1], 3 * inside[1])
  expect_length(capture_warnings(predict(fit, new, interval = "prediction")), 1)
})

test_that("rare losses count in the mean", {
  shops$y <- ifelse(seq_len(600) %% 61 == 0, -100 + 10 * noise, 3 * shops$area + noise)
  fit <- density_forest(y ~ area, shops, n_estimators = 60, seed = 0)
  expect_lt(abs(mean(predict(fit, shops, type = "mean")) - mean(shops$y)), 0.4)
})
