#' Predict densities and their summaries
#'
#' @param object A fit from [density_forest()].
#' @param newdata A data frame, a matrix, or one row as a named list. Columns are matched by name.
#'   Without it, predictions are out of bag: each training row is predicted by the trees that did
#'   not see it. [average()] makes the rows one population.
#' @param y Values of the response: a vector of g values for all m rows, or an m by g matrix that
#'   gives each row its own. For a joint density of p responses: a g by p matrix or data frame of
#'   points, or an m by g by p array.
#' @param type What to predict; see the value. By default `"density"` if `y` is given,
#'   `"quantile"` if `p` is, and otherwise `"mean"`, which `"response"` also means.
#' @param p Probabilities for `type = "quantile"`, shaped like `y`.
#' @param level The probability held by an `"interval"` or a `"region"`.
#' @param se.fit Whether to add standard errors to a density, pmf, cdf, quantile or mean.
#' @param response With several responses, the name or number of one whose marginal is wanted.
#' @param interval As in [predict.lm()]: `"confidence"` gives the mean with an interval for it, and
#'   `"prediction"` with one for the response, as columns `fit`, `lwr` and `upr`. `level` is then
#'   0.95 unless given.
#' @param ... Not used.
#' @return Vectors and arrays have the data's row names. By `type`:
#' * `"density"`, `"log_density"`, `"cdf"`, `"quantile"`: an m by g matrix. The columns of
#'   quantiles are named by level, as in `"50%"`. The density leaves out any point masses.
#' * `"pmf"` or `"probability"`: an m by g matrix of the probability that the response equals `y`,
#'   which is 0 off the point masses.
#' * `"mean"`, `"variance"`, `"mode"`: a vector. For p responses the mean is an m by p matrix, and
#'   the variance an m by p by p array of covariances.
#' * `"crps"`: a vector, the continuous ranked probability score of one `y` for each row; by
#'   default of the response in the data. Lower is better.
#' * `"interval"`: an m by 2 matrix, the central prediction interval for the response.
#' * `"region"`: the highest-density region, as a data frame of `row`, `lower`, `upper` and `mass`
#'   with a line for each of its intervals.
#'
#' With `se.fit = TRUE`, a list of `fit` and `se.fit`.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' new <- data.frame(waiting = c(55, 67, 80))
#' predict(fit, new, y = c(2, 3, 4), se.fit = TRUE)
#' predict(fit, new, p = c(0.1, 0.5, 0.9))
#' predict(fit, new, type = "region", level = 0.8)
#'
#' joint <- density_forest(cbind(Sepal.Length, Sepal.Width) ~ Species, iris, seed = 1)
#' predict(joint, list(Species = "setosa"), y = rbind(c(5, 3.4), c(5.5, 3)))
#' predict(joint, list(Species = "setosa"), type = "interval", response = "Sepal.Width")
#' @export
predict.density_forest <- function(object, newdata = NULL, y = NULL, type = NULL, p = NULL,
                                   level = 0.9, se.fit = FALSE, response = NULL, ...,
                                   interval = "none") {
  refuse_dots(...)
  check_flag(se.fit)
  type <- read_type(type, y, p)
  newdata <- read_rows(object, newdata)
  interval <- choose_one(interval, interval_kinds, "interval")
  if (interval != "none") {
    if (type != "mean" || !is.null(c(y, p))) abort("`interval` is for the mean; use confint().")
    if (missing(level)) level <- 0.95
    return(predict_as_lm(object, newdata, interval, level, se.fit, response))
  }
  method <- python_method(object, type, response)
  if (!missing(level) && prediction_types[[type]]$takes != "level") {
    abort("`level` is for type = \"interval\" or \"region\"; for confidence bands use confint().")
  }
  if (type == "crps" && is.null(y)) y <- own_responses(object, newdata, response)
  grid <- read_grid(object, type, y, p, response)
  questions <- stats::setNames(list(method_arguments(type, grid, level)), method)
  if (se.fit) questions$std_error <- error_arguments(object, type, grid, response)
  answers <- lapply(ask(object, newdata, response, questions), function(value) {
    restore_rows(label_result(value, method, object, grid), object, newdata)
  })
  if (se.fit) stats::setNames(answers, c("fit", "se.fit")) else answers[[1]]
}

# For each `type`: Python's `method`, which of `y`, `p` and `level` it `takes`, the method of a
# `joint` density if there is one, and whether it has standard `errors` and bands.
prediction_types <- list(
  density = list(method = "pdf", takes = "y", joint = "pdf", errors = TRUE),
  log_density = list(method = "logpdf", takes = "y", joint = "logpdf"),
  pmf = list(method = "pmf", takes = "y", errors = TRUE),
  cdf = list(method = "cdf", takes = "y", errors = TRUE),
  quantile = list(method = "quantile", takes = "p", errors = TRUE),
  mean = list(method = "mean", takes = "nothing", joint = "mean", errors = TRUE),
  variance = list(method = "var", takes = "nothing", joint = "cov"),
  mode = list(method = "mode", takes = "nothing"),
  crps = list(method = "crps", takes = "y"),
  interval = list(method = "prediction_interval", takes = "level"),
  region = list(method = "highest_density_region", takes = "level")
)

types_with_errors <- names(Filter(function(type) isTRUE(type$errors), prediction_types))

python_method <- function(object, type, response) {
  method <- prediction_types[[type]][[if (is_joint(object, response)) "joint" else "method"]]
  if (is.null(method)) refuse_joint(object, paste0("type = \"", type, "\""))
  method
}

method_arguments <- function(type, grid, level) {
  switch(prediction_types[[type]]$takes,
    nothing = list(),
    level = list(level),
    list(require_grid(grid, type))
  )
}

interval_kinds <- c("none", "confidence", "prediction")

predict_as_lm <- function(object, newdata, interval, level, se.fit, response) {
  if (is_joint(object, response)) refuse_joint(object, "`interval`")
  predicted <- predict(object, newdata, se.fit = se.fit, response = response)
  mean <- if (se.fit) predicted$fit else predicted
  ends <- if (interval == "prediction") {
    predict(object, newdata, type = "interval", level = level, response = response)
  } else {
    band <- confint(object, newdata, level, of = "mean", response = response)
    take_rows(cbind(band$lower, band$upper), match(seq_along(mean), band$row))
  }
  table <- cbind(fit = mean, lwr = ends[, 1], upr = ends[, 2])
  if (se.fit) list(fit = table, se.fit = predicted$se.fit) else table
}

#' Confidence bands
#'
#' Bands for the estimated density, cdf, quantiles or mean. For the range in
#' which a new response will fall, use `predict(type = "interval")`.
#'
#' @inheritParams predict.density_forest
#' @param parm Another name for `newdata`, so that it can come second.
#' @param level The confidence level.
#' @param y Values of the response, as in [predict.density_forest()]. For one response a grid is
#'   chosen if this is `NULL`.
#' @param of `"density"`, `"pmf"`, `"cdf"`, `"quantile"` or `"mean"`. By default `"quantile"` if
#'   `p` is given, and otherwise `"density"`. Or a smooth `function(dist, grid)` that returns an m
#'   by g matrix. `grid` is `y` or `p` as such a matrix, and `dist` is a list of functions of the m
#'   rows: `pdf(y)`, `cdf(y)`, `quantile(p)`, `mean()`, `var()` and the like.
#' @param p Probabilities for `of = "quantile"`, or the grid of a function.
#' @param uniform Whether each row's band holds over the whole grid at once, or point by point.
#' @param symmetric Whether to use the paper's estimate plus or minus a multiple of the standard
#'   error, which can leave the possible range.
#' @param bias Whether the band accounts for smoothing bias, so that it holds the estimate but may
#'   be off-centre. `FALSE` gives sampling error alone, as `"auto"` does with `symmetric` or for
#'   a fit with `paper = TRUE`.
#' @return A data frame with a line for each row and grid value: `row` (from 1), `y` or `p`, the
#'   estimate (named as `of`, or `estimate`), `std_error`, `lower` and `upper`. A joint density
#'   has a column for each response in place of `y`.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' confint(fit, data.frame(waiting = 80), y = c(4, 4.5), uniform = TRUE)
#' confint(fit, data.frame(waiting = c(55, 80)), of = "mean")
#' hazard <- function(dist, y) dist$pdf(y) / (1 - dist$cdf(y))
#' confint(fit, data.frame(waiting = 80), y = c(4, 4.5), of = hazard)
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
  if (!is.null(p)) names(band)[[2]] <- "p"
  restore_rows(label_result(band, "confidence_band", object), object, newdata)
}

# `questions` names methods of Python's predicted density, each with its list of arguments.
ask <- function(object, newdata, response, questions) {
  python("ask_density",
    handle = forest_handle(object), rows = describe_rows(object, newdata, response),
    questions = questions, progress = show_progress(object$progress)
  )
}

# One method of each training row's out-of-bag density at its own response; NA if it is not scored.
ask_observed <- function(object, method, response) {
  values <- python("ask_observed",
    handle = forest_handle(object), method = method, margin = read_margin(object, response),
    progress = show_progress(object$progress)
  )
  stats::setNames(values, rownames(object$data))
}

read_margin <- function(object, response) {
  if (is.null(response)) {
    return(NULL)
  }
  choices <- names(object$y)
  position <- match(response, if (is.numeric(response)) seq_along(choices) else choices)
  if (length(position) != 1 || is.na(position)) {
    abort("`response` must be the name or number of one of: ", toString(choices), ".")
  }
  if (length(choices) > 1) position - 1L
}

is_joint <- function(object, response) {
  ncol(object$y) > 1 && is.null(response)
}

refuse_joint <- function(object, what) {
  abort(what, " needs one response; choose one, as in response = \"", names(object$y)[[1]], "\".")
}

read_type <- function(type, y, p) {
  if (is.null(type)) {
    return(if (!is.null(y)) "density" else if (!is.null(p)) "quantile" else "mean")
  }
  # The spellings of lm() and ranger.
  if (identical(type, "response")) type <- "mean"
  if (identical(type, "quantiles")) type <- "quantile"
  if (identical(type, "probability")) type <- "pmf"
  choose_one(type, names(prediction_types), "type")
}

read_grid <- function(object, type, y, p, response) {
  takes <- prediction_types[[type]]$takes
  if (!is.null(y) && takes != "y") {
    abort("`y` has no use for \"", type, "\"", if (takes == "p") "; give `p`", ".")
  }
  if (!is.null(p) && takes != "p") {
    abort("`p` is only for \"quantile\".")
  }
  if (!is.null(p)) {
    as_numbers(p, "p")
  } else if (!is.null(y)) {
    read_responses(object, y, response)
  }
}

# Values of the response as numbers, in the units of the fit.
read_responses <- function(object, y, response) {
  convert <- function(values, name) {
    in_units(values, object$recipe$records$responses[[name]]$value, "y")
  }
  if (!is_joint(object, response)) {
    name <- response_name(object, response)
    if (is.data.frame(y)) y[] <- lapply(y, convert, name) else y <- convert(y, name)
    return(as_numbers(y, "y"))
  }
  y <- as_points(y, names(object$y))
  if (is.data.frame(y) && ncol(y) == ncol(object$y)) y[] <- Map(convert, y, names(object$y))
  as_numbers(y, "y")
}

as_points <- function(y, responses) {
  if (is.null(dim(y))) y <- t(y)
  if (length(dim(y)) == 2 && any(responses %in% colnames(y))) {
    y <- as.data.frame(y)
    require_columns(responses, y, "y")
    y <- y[responses]
  }
  y
}

require_grid <- function(grid, type) {
  if (is.null(grid)) {
    abort("\"", type, "\" needs ", if (type == "quantile") "probabilities `p`." else "values `y`.")
  }
  grid
}

error_arguments <- function(object, type, grid, response) {
  if (!type %in% types_with_errors) {
    abort("`se.fit` is for the types ", toString(dQuote(types_with_errors, FALSE)), ".")
  }
  joint <- is_joint(object, response)
  if (joint && type == "mean") refuse_joint(object, "The standard error of a mean")
  c(list(grid), if (!joint) prediction_types[[type]]$method)
}
