zeros <- transform(train, y = pmax(y - 4, 0))
mixed <- quick(y ~ ., zeros)
counts <- transform(train, y = withr::with_seed(2, rpois(length(v), v)))
discrete <- quick(y ~ ., counts, point_masses = "all")

test_that("a pile at zero gets a probability, and bounds the response", {
  expect_identical(mixed$point_masses, 0)
  expect_output(print(mixed), "point_masses +0")
  zero <- predict(mixed, train, y = c(0, 1), type = "pmf")
  expect_lt(mean(abs(zero[, 1] - pnorm(4, 3 * log(train$v) + train$m, 0.5))), 0.05)
  expect_true(all(zero[, 2] == 0))
  expect_equal(predict(mixed, train, y = c(-1e-9, 0), type = "cdf"), zero[, 2:1])
  expect_identical(through_file(mixed)$point_masses, 0)
  expect_identical(predict(reread(mixed), train, y = c(0, 1), type = "probability"), zero)
})

test_that("the likelihood counts a point mass by its probability", {
  rows <- zeros[c(which(zeros$y == 0)[1], which(zeros$y > 0)[1]), ]
  expected <- c(
    predict(mixed, rows[1, ], y = 0, type = "pmf"), predict(mixed, rows[2, ], y = rows$y[2])
  )
  expect_equal(unname(logLik(mixed, rows, pointwise = TRUE)), log(expected))
  expect_equal(c(logLik(mixed)) / nrow(zeros), summary(mixed)$oob_score)
  expect_output(print(summary(mixed)), "gain of each stage +point masses")
})

test_that("probabilities have errors and bands", {
  band <- confint(mixed, new, of = "pmf")
  found <- predict(mixed, new, y = 0, type = "pmf", se.fit = TRUE)
  expect_equal(band$pmf, c(found$fit))
  expect_equal(band$std_error, c(found$se.fit))
  expect_true(all(band$lower <= band$pmf & band$pmf <= band$upper))
})

test_that("counts stay counts", {
  expect_equal(discrete$point_masses, sort(unique(counts$y)))
  expect_equal(unname(rowSums(predict(discrete, new, y = 0:2000, type = "pmf"))), rep(1, 4),
    tolerance = 1e-6
  )
  expect_true(all(unlist(simulate(discrete, 20, seed = 1, newdata = new)) %% 1 == 0))
})

test_that("the setting takes numbers, none, or a refusal in R's words", {
  capped <- transform(zeros, y = pmin(y, 3))
  expect_identical(quick(y ~ ., capped, point_masses = c(3, 0))$point_masses, c(0, 3))
  for (none in list(NULL, "none")) {
    expect_warning(smooth <- quick(y ~ ., zeros, point_masses = none), "point_masses=0")
    expect_length(smooth$point_masses, 0)
  }
  expect_refusal(quick(y ~ ., zeros, point_masses = 7.5), "never equals")
  expect_refusal(quick(y ~ ., zeros, point_masses = c(0, NA)), "NULL or finite numbers")
  expect_refusal(confint(fit, new, of = "pmf"), "no point masses")
})

test_that("plots draw the point masses", {
  withr::local_pdf(NULL)
  stems <- attr(plot(mixed, new), "point_masses")
  expect_equal(stems$pmf, c(predict(mixed, new, y = 0, type = "pmf")))
  drawn <- plot(discrete, new[1, ], level = NULL)
  expect_equal(drawn$pmf, c(predict(discrete, new[1, ], y = drawn$y, type = "pmf")))
  expect_gt(min(rowSums(plot(discrete, along = "v")$density)), 0.99)
  expect_gte(min(plot(mixed, along = "v")$y), 0)
  within_jump <- plot(mixed, type = "calibration") / c(predict(mixed, y = 0, type = "pmf"))
  expect_gt(ks.test(within_jump[zeros$y == 0], "punif")$p.value, 0.01)
})
