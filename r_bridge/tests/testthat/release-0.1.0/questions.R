# What is asked of each stored fit.
answers <- function(fit) {
  rows <- data.frame(v = c(2, 5), g = c("a", "b"), day = as.Date(c("2024-01-20", "2024-02-10")))
  response <- if (ncol(fit$y) > 1) 2
  ask <- function(...) unlist(predict(fit, rows, ..., se.fit = TRUE, response = response))
  band <- confint(fit, rows, y = c(2, 4, 6), symmetric = TRUE, response = response)
  lapply(list(
    density = ask(y = c(2, 4, 6)), quantile = ask(p = c(0.1, 0.5, 0.9)), mean = ask(),
    band = c(band$lower, band$upper), log_lik = logLik(fit)
  ), as.vector)
}
