# Lint all R code in the repository. Loading the package shows lintr its internal functions.
pkgload::load_all("r_bridge", helpers = FALSE, quiet = TRUE)
options(lintr.linter_file = normalizePath(".lintr"))

folders <- c(".ci", "benchmarks", "r_bridge", "tests", "vignettes")
files <- list.files(folders, pattern = "[.](R|Rmd)$", recursive = TRUE, full.names = TRUE)
lints <- Filter(length, lapply(files, lintr::lint))
invisible(lapply(lints, print))
cat("lintr:", sum(lengths(lints)), "lints in", length(files), "files\n")
quit(status = as.integer(length(lints) > 0))
