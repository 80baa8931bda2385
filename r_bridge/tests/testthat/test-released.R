# How far each fit's standard errors may move: those of the forest alone, and those from refits
# whose method has changed since. Estimates may not move.
exact <- 1e-6
revised <- 1
releases <- list(
  "0.1.0" = c(clustered = exact, bounded = exact, joint = exact, centred = revised),
  "0.2.0" = c(
    clustered = exact, joint = exact, process = revised,
    zeros = revised, counts = revised, network = revised
  )
)

# Release 0.1.0 recorded each estimate with its error after it.
separate <- function(answers) {
  if (!is.null(answers$se)) {
    return(list(estimates = answers[names(answers) != "se"], errors = answers["se"]))
  }
  pairs <- lapply(answers[c("density", "quantile", "mean")], matrix, ncol = 2)
  list(
    estimates = c(lapply(pairs, function(pair) pair[, 1]), answers["log_lik"]),
    errors = c(lapply(pairs, function(pair) pair[, 2]), answers["band"])
  )
}

for (release in names(releases)) {
  folder <- test_path(paste0("release-", release))
  source(file.path(folder, "questions.R"), local = TRUE)
  for (name in names(releases[[release]])) {
    test_that(paste("the", name, "fit of release", release, "gives the answers that it gave"), {
      stored <- readRDS(file.path(folder, paste0(name, ".rds")))
      found <- separate(quietly(answers(stored$fit)))
      recorded <- separate(stored$answers)
      expect_equal(found$estimates, recorded$estimates, tolerance = exact)
      expect_equal(found$errors, recorded$errors, tolerance = releases[[release]][[name]])
      expect_true(all(is.finite(unlist(found$errors))) && sum(unlist(found$errors)) > 0)
      expect_output(print(stored$fit), "Density forest for")
    })
  }
}
