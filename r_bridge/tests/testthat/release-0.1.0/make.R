# Wrote the fits in this folder, which every later release must open. Never write them again.
# It ran in this folder, with release 0.1.0 (commit 3db89a2) of both packages.
library(grfdens)
stopifnot(packageVersion("grfdens") == "0.1.0")
source("questions.R")

set.seed(1)
n <- 100
data <- data.frame(
  v = exp(runif(n, 0, 2)), g = factor(sample(c("b", "a"), n, TRUE), c("b", "a")),
  day = as.Date("2024-01-01") + seq_len(n) %% 60, w = seq_len(n) %% 4, id = seq_len(n) %/% 3
)
data$y <- 2 + 2 * log(data$v) + (data$g == "a") + rnorm(n, 0, 0.5)
data$z <- data$y + runif(n)

fits <- list(
  centred = density_forest(y ~ log(v) + g, data, n_estimators = 40, center = TRUE, seed = 1),
  clustered = density_forest(y ~ scale(v) + g + day, data,
    weights = w, clusters = id, transform = "log", center = FALSE, n_estimators = 40, seed = 1
  ),
  bounded = density_forest(y ~ v + g, data,
    support = list(0, function(data) 8 + data$v), center = FALSE, n_estimators = 40, seed = 1
  ),
  joint = density_forest(data[c("v", "g")], data[c("y", "z")],
    n_basis = 3, center = FALSE, n_estimators = 40, seed = 1
  )
)
for (name in names(fits)) {
  stored <- list(fit = fits[[name]], answers = suppressWarnings(answers(fits[[name]])))
  saveRDS(stored, paste0(name, ".rds"), compress = "xz")
}
