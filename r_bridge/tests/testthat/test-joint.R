# Standard normal margins, whose correlation runs from -0.8 to 0.8 along x.
pairs <- withr::with_seed(1, {
  x <- runif(1500)
  a <- rnorm(1500)
  data.frame(x, a, b = rnorm(1500, (1.6 * x - 0.8) * a, sqrt(1 - (1.6 * x - 0.8)^2)))
})
joint <- density_forest(cbind(a, b) ~ ., pairs,
  n_estimators = 200, n_basis = 4, min_samples_leaf = 30, mean_features = 1, penalty = 1e-4,
  center = FALSE, transform = "none", seed = 1
)
ends <- data.frame(x = c(0.1, 0.9))
points <- data.frame(b = c(1, -1), a = c(1, 1))

test_that("the joint density has mass 1, and its marginals and moments are its own", {
  step <- 0.1
  lattice <- expand.grid(a = seq(-9, 9, step), b = seq(-9, 9, step))
  mass <- predict(joint, ends, y = lattice)[2, ] * step^2
  moments <- cov.wt(lattice, mass, method = "ML")
  expect_equal(sum(mass), 1, tolerance = 5e-3)
  expect_lt(max(abs(predict(joint, ends)[2, ] - moments$center)), 0.01)
  expect_equal(predict(joint, ends, type = "variance")[2, , ], moments$cov, tolerance = 0.02)
  expect_equal(
    predict(joint, ends, y = 1, response = "b")[[2]], sum(mass[abs(lattice$b - 1) < 1e-9]) / step,
    tolerance = 0.01
  )
})

test_that("the correlation follows x, in the moments and in the draws", {
  covariances <- predict(joint, ends, type = "variance")
  expect_lt(cov2cor(covariances[1, , ])["a", "b"], -0.35)
  expect_gt(cov2cor(covariances[2, , ])["a", "b"], 0.35)
  draws <- simulate(joint, 2000, seed = 1, newdata = ends)
  expect_equal(cov(t(sapply(draws, function(d) d[2, ]))), covariances[2, , ], tolerance = 0.15)
})

test_that("points are matched by name or position, for all rows or for each", {
  expected <- predict(joint, ends, y = points)
  expect_identical(predict(joint, ends, y = cbind(points$a, points$b)), expected)
  own <- array(c(points$a, points$b), c(2, 1, 2))
  paired <- setNames(diag(expected), 1:2)
  expect_equal(predict(joint, ends, y = own)[, 1], paired)
  expect_equal(logLik(joint, cbind(ends, points), pointwise = TRUE), log(paired))
  expect_equal(
    logLik(joint, cbind(ends, points), pointwise = TRUE, response = "b"),
    setNames(diag(predict(joint, ends, points$b, "log_density", response = 2)), 1:2)
  )
  expect_equal(c(logLik(joint)) / 1500, summary(joint)$oob_score)
})

test_that("bands have a column for each response", {
  both <- quietly(predict(joint, ends, y = points, se.fit = TRUE))
  band <- quietly(confint(joint, ends, y = points, symmetric = TRUE))
  expect_named(band, c("row", "a", "b", "density", "std_error", "lower", "upper"))
  expect_equal(band$upper, c(t(both$fit + qnorm(0.975) * both$se.fit)))
})

test_that("a joint fit is kept by saveRDS() and by the model file", {
  expected <- predict(joint, ends, y = points)
  expect_identical(predict(reread(joint), ends, y = points), expected)
  expect_identical(predict(through_file(joint), ends, y = points), expected)
})

test_that("each response can have its own support and transform", {
  mixed <- density_forest(cbind(v, y) ~ m, train,
    paper = TRUE, support = list(y = c(-5, 20), v = c(0.5, 9)), transform = c("log", "none"),
    n_basis = 2, n_estimators = 20, seed = 1
  )
  expect_identical(mixed$chosen$transform, c("log", "none"))
  expect_equal(c(predict(mixed, new[1, ], p = 0:1, response = "v")), c(0.5, 9))
  expect_equal(c(predict(mixed, new[1, ], p = 0:1, response = "y")), c(-5, 20))
})

test_that("what has no joint meaning is refused", {
  expect_refusal(predict(joint, ends, p = 0.5), "response = \"a\"")
  expect_refusal(predict(joint, ends, response = 3), "one of: a, b")
  expect_refusal(quick(cbind(y, v, m, y^2) ~ g, train), "1 to 3 responses")
})
