skip_if_not_installed("survival")
Surv <- survival::Surv # nolint: object_name.

spells <- withr::with_seed(2, {
  v <- runif(200)
  time <- rweibull(200, 2, exp(v))
  stop <- runif(200, 0, 4)
  data.frame(v = v, time = pmin(time, stop), status = 1 + (time <= stop))
})
ended <- spells$status == 2
few <- spells[1:6, ]
censored <- quick(Surv(time, status) ~ ., spells)

test_that("every spelling of the same observations gives the same fit", {
  expected <- logLik(censored)
  expect_identical(logLik(quick(Surv(time, status - 1) ~ v, spells)), expected)
  expect_identical(logLik(quick(spells["v"], Surv(spells$time, ended))), expected)
  open <- transform(spells, upper = ifelse(ended, time, NA))
  expect_identical(logLik(quick(Surv(time, upper, type = "interval2") ~ v, open)), expected)
  made <- data.frame(v = spells$v, spell = Surv(0 * spells$time, spells$time, ended))
  expect_identical(logLik(quick(spell ~ ., made), made), logLik(censored, spells))
  expect_identical(residuals(quick(Surv(y) ~ ., train)), residuals(fit))
})

test_that("each type of Surv() is scored by its own likelihood", {
  at <- function(type, y) predict(censored, few, y = cbind(y), type = type)[, 1]
  score <- function(y) exp(logLik(censored, few, y = y, pointwise = TRUE))
  time <- few$time
  seen <- rep(c(TRUE, FALSE), 3)
  right <- ifelse(seen, at("density", time), at("survival", time))
  expect_equal(score(Surv(time, seen)), right, ignore_attr = TRUE)
  expect_equal(score(Surv(time / 2, time, seen)), right / at("sf", time / 2))
  left <- ifelse(seen, at("density", time), at("cdf", time))
  expect_equal(score(Surv(time, seen, type = "left")), left, ignore_attr = TRUE)
  between <- at("cdf", time) - at("cdf", time / 2)
  expect_equal(score(Surv(time / 2, time, rep(3, 6), type = "interval")), between)
  expect_equal(at("hazard", time), at("density", time) / at("survival", time))
})

test_that("new rows keep the training rows' code for an event", {
  # Alone, Surv() would read these rows' 1 as an event.
  running <- spells[!ended, ][1:3, ]
  expected <- predict(censored, running, y = cbind(running$time), type = "survival")[, 1]
  expect_equal(logLik(censored, running, pointwise = TRUE), log(expected))
  expect_refusal(quietly(logLik(censored, transform(running, status = 0))), "missing in 3")
})

test_that("a restricted mean is the area under the survival curve, with a band", {
  means <- predict(censored, few, y = 1:2, type = "restricted_mean", se.fit = TRUE)
  curve <- function(y) predict(censored, few[2, ], y = y, type = "survival")[1, ]
  expect_equal(means$fit[[2, 2]], integrate(curve, 0, 2)$value, tolerance = 1e-3)
  band <- confint(censored, few, y = 1:2, of = "restricted_mean", bias = FALSE)
  expect_equal(band$std_error, c(t(means$se.fit)))
  expect_equal(confint(censored, few[2, ], y = 1, of = "sf", bias = FALSE)$survival, curve(1)[[1]])
})

test_that("missing responses, subsets, weights and clusters work as for any response", {
  gaps <- transform(spells, status = replace(status, 1:2, NA), w = c(1, 0, 2, 1), id = 1:100)
  partial <- quick(Surv(time, status) ~ v + cluster(id), gaps,
    weights = w, subset = 1:160, na.action = na.exclude
  )
  by_hand <- quick(Surv(time, status) ~ v, gaps[3:160, ], weights = w, clusters = id)
  expect_identical(logLik(partial), logLik(by_hand))
  expect_identical(unname(is.na(logLik(partial, pointwise = TRUE))[1:3]), c(TRUE, TRUE, FALSE))
  expect_refusal(quick(Surv(time, status) ~ v, gaps, na.action = na.fail), "missing in 2 rows")
})

test_that("a censored fit is described, drawn from and stored", {
  expect_output(print(censored), paste0("for time: 200 rows.*", sum(!ended), " censored"))
  expect_equal(model.frame(censored)[[1]], Surv(spells$time, ended), ignore_attr = TRUE)
  expect_true(all(simulate(censored, 20, seed = 1, newdata = few) > 0))
  expect_identical(logLik(reread(censored), few), logLik(censored, few))
  loaded <- through_file(censored)
  expect_identical(logLik(loaded, spells, y = Surv(spells$time, ended)), logLik(censored, spells))
  expect_identical(logLik(loaded, y = model.frame(loaded)[[1]]), logLik(censored))
  expect_refusal(logLik(loaded, few), "y = Surv")
  skip_if_not_installed("generics")
  expect_identical(generics::glance(censored)$r.squared, NA_real_)
  expect_named(quietly(generics::augment(censored, newdata = few)), c(names(few), ".fitted"))
})

test_that("plots keep within the follow-up, and draw the bands of confint()", {
  withr::local_pdf(NULL)
  expect_no_warning({
    curves <- plot(censored, few[1:2, ], of = "survival", level = NULL)
    hazards <- plot(censored, few[1:2, ], y = 1:2, of = "hazard")
    heat <- plot(censored, along = "v")
    levels <- plot(censored, type = "calibration")
  })
  expect_lte(max(curves$y, heat$y), max(spells$time))
  expect_equal(hazards, confint(censored, few[1:2, ], y = 1:2, of = "hazard"))
  expect_gt(ks.test(levels, "punif")$p.value, 0.01)
})

test_that("what has no censored meaning is refused by name", {
  risks <- transform(spells, cause = rep_len(0:2, 200))
  expect_refusal(quick(Surv(time, cause) ~ v, risks), "Competing risks")
  expect_refusal(quick(Surv(time, factor(cause)) ~ v, risks), "competing risks")
  suppressWarnings({
    expect_refusal(quick(Surv(v, time, status) ~ cause, risks), "Stop time must be > start time")
    expect_refusal(quick(Surv(v, time, type = "interval2") ~ cause, risks), "start > stop")
  })
  expect_refusal(quick(cbind(Surv(time, status), v) ~ cause, risks), "only response")
  expect_refusal(quick(v ~ Surv(time, status), spells), "left of the formula")
  expect_refusal(kernel_density_ratio(Surv(time, status) ~ v, spells), "censored")
  expect_refusal(residuals(censored), "need exact values")
  expect_refusal(predict(censored, spells, type = "crps"), "need exact values")
})
