#' Confidence bands
#'
#' Bands for the estimated density or a summary of it. For the range in which a new response will
#' fall, use `predict(type = "interval")`.
#'
#' @inheritParams predict.density_forest
#' @param parm Another name for `newdata`, so that it can come second.
#' @param level The confidence level.
#' @param y Values of the response, as in [predict.density_forest()]. For one response a grid is
#'   chosen if this is `NULL`.
#' @param of `"density"`, `"pmf"`, `"cdf"`, `"survival"` (or `"sf"`), `"hazard"`,
#'   `"restricted_mean"` (with horizons as `y`), `"quantile"`, `"mean"`, `"std"` or `"gini"`. By
#'   default `"quantile"` if `p` is given, and otherwise `"density"`. Or a smooth
#'   `function(dist, grid)` that returns an m by g matrix. `grid` is `y` or `p` as such a matrix,
#'   and `dist` is a list of functions of the m rows: `pdf(y)`, `cdf(y)`, `sf(y)`, `quantile(p)`,
#'   `mean()`, `var()` and the like.
#' @param p Probabilities for `of = "quantile"`, or the grid of a function.
#' @param uniform Whether each row's band holds over the whole grid at once, or point by point.
#' @param symmetric Whether to use the paper's estimate plus or minus a multiple of the standard
#'   error, which can leave the possible range.
#' @param bias Whether the band accounts for smoothing bias, so that it holds the estimate but may
#'   be off-centre. `FALSE` gives sampling error alone, as `"auto"` does with `symmetric` or for
#'   a fit with `paper = TRUE`.
#' @return A data frame of class `density_band`, which prints its first lines. It has a line for
#'   each row and grid value: `row` (from 1), `y` or `p`, the estimate (named as `of`, or
#'   `estimate`), `std_error`, `lower` and `upper`. A joint density has a column for each response
#'   in place of `y`.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' confint(fit, data.frame(waiting = 80), y = c(4, 4.5), uniform = TRUE)
#' confint(fit, data.frame(waiting = c(55, 80)), of = "mean")
#' odds <- function(dist, y) dist$cdf(y) / dist$sf(y)
#' confint(fit, data.frame(waiting = 80), y = c(4, 4.5), of = odds)
#' @importFrom stats confint
#' @export
confint.density_forest <- function(object, parm = NULL, level = 0.95, ..., newdata = parm, y = NULL,
                                   of = NULL, p = NULL, uniform = FALSE, symmetric = FALSE,
                                   response = NULL, bias = "auto") {
  refuse_dots(...)
  check_flag(uniform)
  check_flag(symmetric)
  if (!identical(bias, "auto")) check_flag(bias)
  newdata <- read_rows(object, newdata)
  asked <- read_quantity(object, of, y, p, response)
  arguments <- c(list(asked$grid, level, uniform), asked$quantity, symmetric, bias)
  band <- ask(object, newdata, response, list(confidence_band = arguments))[[1]]
  band <- name_band(band, !is.null(p))
  band <- restore_rows(label_result(band, "confidence_band", object), object, newdata)
  as_band(band, object, asked, level, uniform, response)
}

# With the labels that a plot needs. A quantity without a grid has nothing `across`.
as_band <- function(band, object, asked, level, uniform, response) {
  labels <- if (!is_joint(object, response)) {
    list(
      of = asked$name, shape = if (asked$name == "pmf") "points" else "line",
      across = switch(names(band)[[2]], p = "Level", y = response_name(object, response)),
      caption = if (!is.null(level)) band_caption(level, uniform)
    )
  }
  structure(band, class = c("density_band", "data.frame"), labels = labels)
}

name_band <- function(band, is_by_level) {
  if (is_by_level) names(band)[[2]] <- "p"
  names(band)[names(band) == "sf"] <- "survival"
  band
}
