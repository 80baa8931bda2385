test_that("the kernel estimator is the ratio of triweight sums", {
  kernel <- kernel_density_ratio(y ~ log(v), train)
  triweight <- function(values, at, power) {
    width <- 1.06 * sd(values) * length(values)^power
    35 / 32 * pmax(1 - ((values - at) / width)^2, 0)^3 / width
  }
  above <- sum(triweight(train$y, 5, -1 / 6) * triweight(log(train$v), 1, -1 / 6))
  expected <- matrix(above / sum(triweight(log(train$v), 1, -1 / 5)))
  expect_equal(predict(reread(kernel), list(v = exp(1)), y = 5), expected, tolerance = 1e-10)
  expect_output(print(kernel), "log\\(v\\)")
})

test_that("maximum likelihood finds the design's density", {
  mle <- truncated_mle(y ~ ., design_sample("D1", 3000, seed = 1), "D1")
  centre <- data.frame(x1 = 0.5, x2 = 0.5, x3 = 0.5, x4 = 0.5)
  y <- c(0.2, 0.5, 0.8)
  truth <- 0.8 * dbeta(0.1 + 0.8 * y, 1.25, 1.25) / diff(pbeta(c(0.1, 0.9), 1.25, 1.25))
  expect_equal(design_density("D1", centre, y)[1, ], truth)
  expect_equal(predict(reread(mle), centre, y)[1, ], truth, tolerance = 0.1)
  expect_length(coef(mle), 6)
})

test_that("the boundary recovers a parabola from either side", {
  data <- expand.grid(x = seq(0, 1, 0.05), gap = 0:1)
  data$y <- data$x^2 - data$gap
  expect_equal(predict(reread(quadratic_boundary(y ~ x, data))), data$x^2, tolerance = 1e-6)
  lower <- quadratic_boundary(y ~ x, data, side = "lower", n_cells = 1)
  expect_equal(predict(lower, list(x = 0.5)), -0.75, tolerance = 1e-6)
  expect_refusal(predict(quadratic_boundary(), data), "not fitted")
})

test_that("the timber data has two bids a sale", {
  expect_identical(c(table(table(load_timber()$auction))), c("2" = 5164L))
})
