#' Estimate the edge of the response's support
#'
#' The piecewise-quadratic envelope of Korostelev and Tsybakov: the covariates' range is cut into
#' cells, and each gets the tightest quadratic that leaves none of its points outside. Without a
#' formula, the result is a bound for the `support` of [density_forest()], which fits it.
#'
#' @param formula Such as `y ~ x1 + x2`, with numeric covariates and no missing values.
#' @param data A data frame.
#' @param side `"upper"` or `"lower"`. `NULL` means upper, or in `support`, whichever end it is.
#' @param n_cells Cells along each covariate.
#' @param columns Names of the covariates to use, as the formula writes them; all by default.
#' @param object A boundary fitted with a formula.
#' @param newdata A data frame; by default the training data.
#' @param ... Not used.
#' @return An object of class `quadratic_boundary`. `predict()` gives its value at each row.
#' @examples
#' edge <- quadratic_boundary(dist ~ speed, cars)
#' predict(edge, data.frame(speed = c(10, 20)))
#' density_forest(dist ~ speed, cars, support = list(0, quadratic_boundary(n_cells = 1)))
#' @export
quadratic_boundary <- function(formula = NULL, data = NULL, side = NULL, n_cells = 2,
                               columns = NULL) {
  if (!is.null(columns) && !is.character(columns)) abort("`columns` must be names of covariates.")
  settings <- list(
    side = side, n_cells = as_count(n_cells), columns = if (!is.null(columns)) as.list(columns)
  )
  fitted <- !is.null(formula) || !is.null(data)
  object <- c(list(settings = settings), if (fitted) read_training(formula, data))
  if (fitted) boundary_handle(object)
  structure(object, class = "quadratic_boundary")
}

#' @rdname quadratic_boundary
#' @export
predict.quadratic_boundary <- function(object, newdata = NULL, ...) {
  refuse_dots(...)
  if (is.null(object$recipe)) abort("This boundary is not fitted; give it a formula and data.")
  call_method(boundary_handle(object), "predict", new_covariates(object, newdata))
}

#' @export
print.quadratic_boundary <- function(x, ...) {
  cat(
    "Quadratic", x$settings$side, "boundary with", x$settings$n_cells, "cell(s) per covariate,",
    if (is.null(x$recipe)) "not fitted\n" else paste("fitted to", nrow(x$y), "rows\n")
  )
  invisible(x)
}

boundary_handle <- function(object) {
  cached_handle(object, function() {
    python("fit_boundary", covariates = object$x, responses = object$y, settings = object$settings)
  })
}
