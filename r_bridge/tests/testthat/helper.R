make_data <- function(n = 300) {
  withr::with_seed(1, {
    v <- exp(runif(n, 0, 2))
    m <- sample(1:3, n, replace = TRUE)
    data.frame(v = v, m = m, g = factor(sample(c("b", "a"), n, TRUE), c("b", "a")),
      y = rnorm(n, 3 * log(v) + m, 0.5)
    )
  })
}

train <- make_data()
new <- train[1:4, ]
grid <- c(2, 4, 6)

# Fixed settings skip the tuning, which is Python's to test.
quick <- function(..., seed = 1) {
  density_forest(...,
    n_estimators = 200, n_basis = 6, min_samples_leaf = 5, mean_features = 3, penalty = 1e-4,
    center = FALSE, transform = "none", seed = seed
  )
}

densities <- function(fit, newdata = new) {
  predict(fit, newdata, y = grid)
}

# Ties and small forests draw warnings that most tests have no interest in.
quietly <- function(code) {
  suppressWarnings(code, classes = "grfdens_warning")
}

reread <- function(object) {
  unserialize(serialize(object, NULL))
}

through_file <- function(object) {
  load_forest(save_forest(object, withr::local_tempfile()))
}

expect_refusal <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "grfdens_error")
}

fit <- quick(y ~ ., train)
