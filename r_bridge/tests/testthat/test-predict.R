area <- function(f, lower = -5, upper = 15) {
  y <- seq(lower, upper, length.out = 20001)
  values <- f(y)
  sum(values[-1] + values[-length(y)]) / 2 * diff(y[1:2])
}

test_that("the summaries are those of the density", {
  row <- new[2, ]
  density <- function(y) predict(fit, row, y = y)[1, ]
  mean <- predict(fit, row)[[1]]
  expect_equal(area(density), 1, tolerance = 1e-3)
  expect_equal(area(function(y) y * density(y)), mean, tolerance = 1e-3)
  expect_equal(
    area(function(y) (y - mean)^2 * density(y)), predict(fit, row, type = "variance")[[1]],
    tolerance = 1e-2
  )
  expect_equal(area(density, upper = mean), predict(fit, row, mean, "cdf")[[1]], tolerance = 1e-3)
  expect_gte(density(predict(fit, row, type = "mode")), max(density(seq(0, 9, 0.01))) - 1e-6)
  expect_equal(predict(fit, new, grid, "log_density"), log(densities(fit)))
})

test_that("quantiles, intervals and regions hold their mass", {
  quantiles <- predict(fit, new, p = c(0.1, 0.9))
  expect_equal(c(predict(fit, new, quantiles, "cdf")), rep(c(0.1, 0.9), each = 4), tolerance = 1e-6)
  interval <- predict(fit, new, type = "interval", level = 0.8)
  expect_equal(interval, cbind(lower = quantiles[, 1], upper = quantiles[, 2]))
  region <- predict(fit, new, type = "region", level = 0.8)
  expect_equal(rowsum(region$mass, region$row)[, 1], setNames(rep(0.8, 4), 1:4), tolerance = 1e-2)
})

test_that("bands are tidy, count from 1 and agree with se.fit", {
  both <- predict(fit, new, y = grid, se.fit = TRUE)
  band <- confint(fit, new, y = grid, level = 0.9, symmetric = TRUE)
  expect_named(band, c("row", "y", "density", "std_error", "lower", "upper"))
  expect_identical(band$row, rep(1:4, each = 3))
  expect_equal(band$density, c(t(both$fit)))
  expect_equal(band$std_error, c(t(both$se.fit)))
  pointwise <- confint(fit, newdata = new, y = grid)
  expect_gt(sum(confint(fit, new, y = grid, uniform = TRUE)$upper), sum(pointwise$upper))
  errors <- predict(fit, new, se.fit = TRUE)$se.fit
  expect_equal(confint(fit, new, of = "mean")$std_error, unname(errors))
  expect_equal(confint(fit, new, y = 4, of = "cdf")$cdf, c(predict(fit, new, 4, "cdf")))
  expect_equal(confint(fit, new, p = 0.5)$quantile, c(predict(fit, new, p = 0.5)))
})

test_that("an argument that would be ignored is refused", {
  expect_refusal(predict(fit, new, y = 0.5, type = "quantile"), "give `p`")
  expect_refusal(predict(fit, new, type = "cdf"), "needs values `y`")
  expect_refusal(predict(fit, new, y = 1, level = 0.5), "confint")
  expect_refusal(predict(fit, new, type = "mode", se.fit = TRUE), "`se.fit`")
  expect_refusal(predict(fit, new, y = "1"), "numeric")
})

test_that("likelihoods are sums of log densities, out of bag by default", {
  expect_equal(c(logLik(fit, new)), sum(log(diag(predict(fit, new, y = new$y)))))
  expect_identical(logLik(fit, new[1:3], y = new$y), logLik(fit, new))
  expect_equal(mean(logLik(fit, pointwise = TRUE)), summary(fit)$oob_score, tolerance = 1e-3)
  expect_lt(c(logLik(fit)), c(logLik(fit, train)))
  expect_output(print(summary(fit)), "[Oo]ut-of-bag")
})

test_that("draws follow the density and the seed", {
  draws <- simulate(fit, 2000, seed = 1, newdata = new)
  expect_equal(rowMeans(draws), predict(fit, new), tolerance = 0.03)
  again <- function(seed) withr::with_seed(seed, simulate(fit, 2, newdata = new)$sim_2)
  expect_identical(again(1), again(1))
  expect_false(identical(again(1), again(2)))
})

test_that("weights point at similar rows, and importance at the real covariates", {
  weights <- as.matrix(forest_weights(fit, new))
  expect_equal(rowSums(weights), rep(1, 4))
  expect_equal(c(weights %*% train$y), unname(predict(fit, new)), tolerance = 0.03)
  expect_named(sort(covariate_importance(fit)), c("g", "m", "v"))
})

test_that("rows of weight zero or outside parent_node do not count in the likelihood", {
  weights <- rep(0:2, 100)
  partial <- quick(y ~ v + m, train, weights = weights, parent_node = list(v = c(1, 4)))
  scored <- weights > 0 & train$v <= 4
  expect_identical(!is.na(logLik(partial, pointwise = TRUE)), setNames(scored, 1:300))
  expect_equal(c(logLik(partial)) / sum(scored), summary(partial)$oob_score)
})

test_that("a highest-density region leaves out the valley between two modes", {
  geyser <- quick(eruptions ~ one, cbind(faithful, one = seq_len(272) %% 2))
  region <- predict(geyser, list(one = 1), type = "region", level = 0.8)
  expect_identical(findInterval(c(2, 3, 4.4), c(rbind(region$lower, region$upper))), 1:3)
})

test_that("bands account for bias, unless told not to", {
  band <- quietly(confint(fit, new, of = "mean"))
  plain <- quietly(confint(fit, new, of = "mean", bias = FALSE))
  expect_equal(band$std_error, plain$std_error)
  expect_true(all(band$lower <= plain$lower & band$upper >= plain$upper))
  expect_gt(sum(band$upper - band$lower), sum(plain$upper - plain$lower))
  expect_error(confint(fit, new, symmetric = TRUE, bias = TRUE), "bias ?= ?TRUE")
  expect_error(confint(fit, new, bias = "yes"), "bias")
})

test_that("every quantity of Python's table is in R's, and has its band", {
  table <- reticulate::import("pygrfdens.inference.functionals")$FUNCTIONALS
  known <- vapply(quantities_with("has_errors"), `[[`, "", "python")
  expect_setequal(known, names(table))
  survival <- predict(fit, new, y = grid, type = "survival", se.fit = TRUE)
  cdf <- predict(fit, new, y = grid, type = "cdf", se.fit = TRUE)
  expect_equal(survival, list(fit = 1 - cdf$fit, se.fit = cdf$se.fit), tolerance = 1e-4)
  expect_equal(predict(fit, new, y = grid, type = "hazard"), densities(fit) / survival$fit)
  whole <- confint(fit, new, y = 100, of = "restricted_mean")$restricted_mean
  expect_equal(whole, unname(predict(fit, new)), tolerance = 1e-3)
  variance <- unname(predict(fit, new, type = "variance"))
  expect_equal(confint(fit, new, of = "sd")$std, sqrt(variance))
  expect_refusal(predict(fit, new, type = "gini"), "`type` must be one of")
})
