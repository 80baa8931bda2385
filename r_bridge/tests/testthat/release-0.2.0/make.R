# Wrote the fits in this folder, which every later release must open. Never write them again.
# It ran in this folder, with release 0.2.0 (commit be83ab2) of both packages.
library(grfdens)
stopifnot(packageVersion("grfdens") == "0.2.0")
source("questions.R")

draw <- function(n) {
  data.frame(
    v = exp(runif(n, 0, 2)), g = factor(sample(c("b", "a"), n, TRUE), c("b", "a")),
    w = seq_len(n) %% 4, id = seq_len(n) %/% 3, noise = rnorm(n)
  )
}

forest <- function(...) {
  density_forest(..., n_estimators = 24, n_basis = 4, min_samples_leaf = 10, seed = 1)
}

set.seed(1)
data <- draw(120)
data$y <- 3 + sin(4 * log(data$v)) + 0.2 * data$noise
data$z <- data$y + runif(120)
data$zeros <- pmax(2 * (data$y - 2.6), 0)
data$count <- rpois(120, 0.5 * data$v)
modes <- draw(250)
modes$y <- 3 + sample(c(-1, 1), 250, TRUE) * log(modes$v) + 0.1 * modes$noise

fits <- list(
  process = forest(y ~ log(v) + g, data, center = TRUE),
  clustered = forest(y ~ scale(v) + g, data, weights = w, clusters = id, center = FALSE),
  joint = forest(cbind(y, z) ~ v + g, data, center = FALSE),
  zeros = forest(zeros ~ v + g, data, center = FALSE),
  counts = forest(count ~ v + g, data, point_masses = "all", center = FALSE),
  network = forest(y ~ v + g, modes, center = TRUE)
)
for (name in names(fits)) {
  stored <- list(fit = fits[[name]], answers = suppressWarnings(answers(fits[[name]])))
  saveRDS(stored, paste0(name, ".rds"), compress = "xz")
}
