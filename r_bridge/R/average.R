#' A population of rows
#'
#' Marks rows as one population, whose law of the response is the mixture of theirs. Give the result
#' as `newdata` to [predict()][predict.density_forest], [confint()][confint.density_forest],
#' [simulate()][simulate.density_forest] or [plot()][plot.density_forest], or as a side of
#' [contrast()]. Results then have one row.
#'
#' Averaging shrinks noise but not smoothing bias. So `confint()` reports a debiased estimate with
#' its own error and band, and the mixture's value as `plug_in`. Rows and weights are held fixed.
#'
#' @param newdata A data frame, a matrix or a named list. `NULL` stands for the rows of the fit, out
#'   of bag.
#' @param weights A weight for each row, or the name of a column of `newdata`. By default they are
#'   equal, also after a fit with weights.
#' @return An object of class `density_population`.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' confint(fit, average(faithful[faithful$waiting > 70, ]), p = c(0.1, 0.9))
#' @export
average <- function(newdata = NULL, weights = NULL) {
  if (is_population(newdata)) abort("`newdata` is an average already.")
  if (is.character(weights) && length(weights) == 1) {
    columns <- as_frame(newdata, "newdata")
    require_columns(weights, columns, "newdata")
    weights <- columns[[weights]]
  }
  if (is.logical(weights)) weights <- as.double(weights)
  weights <- if (is.null(weights)) 1 else as_numbers(weights, "weights")
  structure(list(rows = newdata, weights = weights), class = "density_population")
}

is_population <- function(newdata) {
  inherits(newdata, "density_population")
}

count_rows <- function(rows) {
  if (is_population(rows)) 1 else nrow(rows)
}

# For the methods that also take a population, or no new rows at all.
read_rows <- function(object, newdata) {
  if (is_population(newdata)) {
    newdata["rows"] <- list(read_rows(object, newdata$rows))
    newdata
  } else if (!is.null(newdata)) {
    read_newdata(object, newdata)
  }
}

# What Python needs to predict for these rows.
describe_rows <- function(object, newdata, response) {
  data <- read_rows(object, newdata)
  weights <- NULL
  if (is_population(data)) {
    if (is_joint(object, response)) refuse_joint(object, "average()")
    weights <- data$weights
    data <- data$rows
  }
  list(
    covariates = if (!is.null(data)) build(recipe_of(object), "covariates", data),
    bounds = if (!is.null(data)) evaluate_bounds(object$functions, data, object$data),
    margin = read_margin(object, response), weights = weights
  )
}
