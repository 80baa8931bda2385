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
    n_estimators = 160, n_basis = 6, min_samples_leaf = 5, penalty = 1e-4, center = FALSE,
    transform = "none", seed = seed
  )
}

densities <- function(fit, newdata = new) {
  predict(fit, newdata, y = grid)
}

expect_refusal <- function(code, pattern) {
  testthat::expect_error(code, pattern, class = "grfdens_error")
}

# Python outside this R process, without the library path that R sets.
python_process <- function(code, ..., start = callr::run) {
  environment <- Sys.getenv()
  keep <- !names(environment) %in% c("LD_LIBRARY_PATH", "PYTHONHOME", "PYTHONPATH")
  start(setup_python(), c("-c", code, ...), env = c(unclass(environment)[keep]))
}

fit <- quick(y ~ ., train)
