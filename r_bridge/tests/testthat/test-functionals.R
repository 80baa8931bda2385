test_that("an average is the weighted mixture of its rows", {
  weights <- c(1, 0, 2, 5)
  population <- average(cbind(new, w = weights), "w")
  expected <- colSums(densities(fit) * weights) / 8
  expect_equal(c(densities(fit, population)), expected)
  expect_equal(predict(fit, average()), c(average = mean(predict(fit))))
  expect_equal(
    mean(unlist(simulate(fit, 2000, 1, population))), weighted.mean(predict(fit, new), weights),
    tolerance = 0.03
  )
  band <- confint(fit, average(train), of = "mean")
  expect_true(band$lower < mean(train$y) && mean(train$y) < band$upper)
  expect_refusal(predict(fit, average(new, 1:3)), "each of the 4 row")
  expect_refusal(logLik(fit, average(new)), "give rows")
})

test_that("the CRPS is the integral that defines it", {
  squared <- function(z, side) (c(predict(fit, new[1, ], y = z, type = "cdf")) - side)^2
  y <- new$y[[1]]
  expected <- integrate(squared, -20, y, side = 0)$value + integrate(squared, y, 30, side = 1)$value
  expect_equal(predict(fit, new, type = "crps")[[1]], expected, tolerance = 1e-3)
  expect_equal(predict(fit, type = "crps"), predict(fit, y = train$y, type = "crps"))
})

test_that("an R function gets the band of the quantity that it computes", {
  shifted <- function(dist, p) dist$quantile(p) + p
  for (rows in list(new, average(new))) {
    found <- quietly(confint(fit, rows, p = c(0.2, 0.7), of = shifted))
    expected <- quietly(confint(fit, rows, p = c(0.2, 0.7)))
    expect_equal(found$estimate - found$p, expected$quantile)
    expect_equal(found$upper - found$p, expected$upper, tolerance = 1e-5)
  }
  found <- quietly(confint(fit, new, y = 0, of = function(dist, y) dist$mean()))
  expect_equal(found$estimate, unname(predict(fit, new)))
})

test_that("a function's faults and warnings reach the caller", {
  band <- function(of) confint(fit, average(new), y = grid, of = of)
  expect_refusal(band(function(dist, y) stop("no way")), "`of` failed: no way")
  expect_refusal(band(function(dist, y) 1:2), "length 2, but must return dimensions 1 x 3")
  expect_refusal(band(function(dist, y) y * NA), "3 non-finite value.*row 1 at 2")
  expect_refusal(band(function(dist, y) "a"), "must return numbers")
  noisy <- function(dist, y) {
    warning("look")
    dist$cdf(y)
  }
  expect_identical(capture_warnings(band(noisy)), "look")
})

test_that("a contrast finds an effect, and is drawn", {
  arms <- lapply(c(3, 1), function(arm) average(transform(train, m = arm)))
  found <- contrast(fit, arms[[1]], arms[[2]], p = 2:8 / 10)
  expect_named(found, c("row", "p", "difference", "std_error", "lower", "upper", "plug_in"))
  expect_equal(generics::tidy(found)$conf.low, found$lower)
  expect_true(all(found$lower > 1 & found$upper < 3))
  expect_true(found$lower[[4]] < 2 && 2 < found$upper[[4]])
  rows <- contrast(fit, new, new[1, ], of = "mean")
  expect_equal(rows$difference, unname(predict(fit, new) - predict(fit, new[1, ])))
  expect_equal(rows$std_error[[1]], 0)
  withr::local_pdf(NULL)
  plot(found)
  expect_true(par("usr")[[3]] < 0 && par("usr")[[4]] > max(found$upper))
  expect_identical(plot(rows), rows)
  expect_equal(unique(plot(fit, arms[[1]], y = grid)$row), 1)
  expect_refusal(contrast(fit, fit, new), "two different models")
  expect_refusal(contrast(fit, new, new[1:2, ]), "`a` has 4 rows and `b` has 2")
})
