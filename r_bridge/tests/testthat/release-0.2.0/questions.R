# What is asked of each stored fit. The last rows have a gap and a level that training lacked.
answers <- function(fit) {
  rows <- data.frame(v = c(2, 5, NA, 3), g = c("a", "b", "a", "c"))
  response <- if (ncol(fit$y) > 1) 2
  ask <- function(...) predict(fit, ..., response = response)
  mean <- ask(rows, se.fit = TRUE)
  lapply(list(
    density = ask(rows, y = c(0, 2, 4)), pmf = ask(rows, y = c(0, 2, 4), type = "pmf"),
    quantile = ask(rows, p = c(0.1, 0.5, 0.9)), mean = mean$fit, se = mean$se.fit,
    average = ask(average(rows), y = c(0, 2, 4), type = "cdf"), out_of_bag = ask()[1:3],
    log_lik = logLik(fit)
  ), as.vector)
}
