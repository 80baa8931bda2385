# What a user of the R package does, in a process of its own that shares only files with Python.
function(folder, data, new) {
  library(grfdens)
  fits <- list(
    automatic = density_forest(y ~ v + m + g, data, n_estimators = 100, seed = 7),
    published = density_forest(u ~ v + m, data,
      paper = TRUE, jackknife = "paper", n_estimators = 200, seed = 7
    ),
    joint = density_forest(cbind(y, z) ~ v + g, data,
      weights = w, clusters = id, n_estimators = 400, n_basis = 3, min_samples_leaf = 5,
      mean_features = 2, penalty = 1e-3, center = FALSE, transform = "none", seed = 7
    )
  )
  grids <- list(automatic = c(2, 4, 6), published = c(0.2, 0.5, 0.8), joint = cbind(3:5, 4:6))
  answer <- function(fit, name) simplify2array(predict(fit, new, grids[[name]], se.fit = TRUE))
  sapply(names(fits), simplify = FALSE, function(name) {
    save_forest(fits[[name]], file.path(folder, paste0(name, ".from_r")))
    loaded <- load_forest(file.path(folder, paste0(name, ".from_python")))
    list(fitted = answer(fits[[name]], name), loaded = answer(loaded, name))
  })
}
