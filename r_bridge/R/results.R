# Names on results. Python's come bare, and count rows from 0.

# `at` holds the method's first argument, such as the probabilities of quantiles.
label_result <- function(value, method, object, at = NULL) {
  responses <- names(object$y)
  if (is.data.frame(value)) {
    value$row <- value$row + 1L
  } else if (method == "prediction_interval") {
    colnames(value) <- c("lower", "upper")
  } else if (method == "quantile" && length(dim(at)) == 1) {
    colnames(value) <- sprintf("%s%%", formatC(100 * c(at), format = "fg", width = 1, digits = 7))
  } else if (method == "mean" && is.matrix(value)) {
    colnames(value) <- responses
  } else if (method == "cov") {
    dimnames(value) <- list(NULL, responses, responses)
  }
  value
}

# Give a result the row names of `newdata`, a data frame, or else those of the training rows.
# Under na.exclude(), these get a row of NA wherever the response was missing.
restore_rows <- function(value, object, newdata) {
  labels <- rownames(if (is.null(newdata)) object$data else newdata)
  if (is_population(newdata)) labels <- "average"
  if (is.null(newdata) && inherits(object$na.action, "exclude")) {
    index <- stats::napredict(object$na.action, stats::setNames(seq_along(labels), labels))
    labels <- names(index)
    if (is.data.frame(value)) {
      value$row <- match(value$row, index)
    } else {
      others <- rep(list(TRUE), max(length(dim(value)) - 1, 0))
      value <- do.call(`[`, c(list(value, unname(index)), others, drop = FALSE))
    }
  }
  if (is.null(dim(value))) {
    names(value) <- labels
  } else if (!is.data.frame(value)) {
    rownames(value) <- labels
  }
  value
}
