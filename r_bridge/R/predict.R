#' Predict densities and their summaries
#'
#' @param object A fit from [density_forest()].
#' @param newdata A data frame, a matrix, or one row as a named list. Columns are matched by name.
#'   Without it, predictions are out of bag: each training row is predicted by the trees that did
#'   not see it.
#' @param y Values of the response: a vector of g values for all m rows, or an m by g matrix that
#'   gives each row its own. For a joint density of p responses: a g by p matrix or data frame of
#'   points, or an m by g by p array.
#' @param type What to predict; see the value. By default `"density"` if `y` is given,
#'   `"quantile"` if `p` is, and otherwise `"mean"`.
#' @param p Probabilities for `type = "quantile"`, shaped like `y`.
#' @param level The probability held by an `"interval"` or a `"region"`.
#' @param se.fit Whether to add standard errors to a density, cdf, quantile or mean.
#' @param response With several responses, the name or number of one whose marginal is wanted.
#' @param ... Not used.
#' @return By `type`:
#' * `"density"`, `"log_density"`, `"cdf"`, `"quantile"`: an m by g matrix.
#' * `"mean"`, `"variance"`, `"mode"`: a vector. For p responses the mean is an m by p matrix, and
#'   the variance an m by p by p array of covariances.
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
                                   level = 0.9, se.fit = FALSE, response = NULL, ...) {
  refuse_dots(...)
  check_flag(se.fit)
  type <- read_type(type, y, p)
  joint <- is_joint(object, response)
  if (joint && !type %in% c("density", "log_density", "mean", "variance")) {
    refuse_joint(object, paste0("type = \"", type, "\""))
  }
  if (!missing(level) && !type %in% c("interval", "region")) {
    abort("`level` is for type = \"interval\" or \"region\"; for confidence bands use confint().")
  }
  grid <- read_grid(object, type, y, p, joint)
  method <- if (joint && type == "variance") "cov" else density_methods[[type]]
  arguments <- switch(type,
    mean = , variance = , mode = list(),
    interval = , region = list(level),
    list(require_grid(grid, type))
  )
  questions <- stats::setNames(list(arguments), method)
  if (se.fit) questions$std_error <- error_arguments(object, type, grid, joint)
  answers <- lapply(ask(object, newdata, response, questions), function(value) {
    restore_rows(label_result(value, method, object), object, newdata)
  })
  if (se.fit) stats::setNames(answers, c("fit", "se.fit")) else answers[[1]]
}

#' Confidence bands
#'
#' Bands for the estimated density, cdf, quantiles or mean, from the jackknife. For the range in
#' which a new response will fall, use `predict(type = "interval")`.
#'
#' @inheritParams predict.density_forest
#' @param parm Another name for `newdata`, so that it can come second.
#' @param level The confidence level.
#' @param y Values of the response, as in [predict.density_forest()]. For one response a grid is
#'   chosen if this is `NULL`.
#' @param of `"density"`, `"cdf"`, `"quantile"` or `"mean"`. By default `"quantile"` if `p` is
#'   given, and otherwise `"density"`.
#' @param p Probabilities for `of = "quantile"`.
#' @param uniform Whether each row's band holds over the whole grid at once, or point by point.
#' @param symmetric Whether to use the paper's estimate plus or minus a multiple of the standard
#'   error, which can leave the possible range.
#' @return A data frame with a line for each row and grid value: `row` (from 1), `y` or `p`, the
#'   estimate (named as `of`), `std_error`, `lower` and `upper`. A joint density has a column for
#'   each response in place of `y`.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' confint(fit, data.frame(waiting = 80), y = c(4, 4.5), uniform = TRUE)
#' confint(fit, data.frame(waiting = c(55, 80)), of = "mean")
#' @importFrom stats confint
#' @export
confint.density_forest <- function(object, parm = NULL, level = 0.95, ..., newdata = parm, y = NULL,
                                   of = NULL, p = NULL, uniform = FALSE, symmetric = FALSE,
                                   response = NULL) {
  refuse_dots(...)
  check_flag(uniform)
  check_flag(symmetric)
  if (is.null(of)) of <- if (is.null(p)) "density" else "quantile"
  of <- choose_one(sub("^pdf$", "density", of), c("density", "cdf", "quantile", "mean"), "of")
  joint <- is_joint(object, response)
  if (joint && of != "density") refuse_joint(object, paste0("of = \"", of, "\""))
  grid <- read_grid(object, of, y, p, joint)
  if (joint || of == "quantile") require_grid(grid, of)
  arguments <- c(list(grid, level, uniform), if (!joint) density_methods[[of]], symmetric)
  band <- ask(object, newdata, response, list(confidence_band = arguments))[[1]]
  if (!is.null(p)) names(band)[[2]] <- "p"
  restore_rows(label_result(band, "confidence_band", object), object, newdata)
}

density_methods <- c(
  density = "pdf", log_density = "logpdf", cdf = "cdf", quantile = "quantile", mean = "mean",
  variance = "var", mode = "mode", interval = "prediction_interval",
  region = "highest_density_region"
)

# `questions` names methods of Python's predicted density, each with its list of arguments.
ask <- function(object, newdata, response, questions) {
  data <- if (!is.null(newdata)) read_newdata(object, newdata)
  python("ask_density",
    handle = forest_handle(object),
    covariates = if (!is.null(data)) build(object$recipe, "covariates", data),
    margin = read_margin(object, response), questions = questions,
    bounds = if (!is.null(data)) evaluate_bounds(object$functions, data),
    progress = show_progress(object$progress)
  )
}

# One method of each training row's out-of-bag density at its own response; NA if it is not scored.
ask_observed <- function(object, method, response) {
  python("ask_observed",
    handle = forest_handle(object), method = method, margin = read_margin(object, response),
    progress = show_progress(object$progress)
  )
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
  choose_one(type, names(density_methods), "type")
}

read_grid <- function(object, type, y, p, joint) {
  if (!is.null(y) && !type %in% c("density", "log_density", "cdf")) {
    abort("`y` has no use for \"", type, "\"", if (type == "quantile") "; give `p`", ".")
  }
  if (!is.null(p) && type != "quantile") {
    abort("`p` is only for \"quantile\".")
  }
  if (!is.null(p)) {
    as_numbers(p, "p")
  } else if (!is.null(y)) {
    as_numbers(if (joint) as_points(y, names(object$y)) else y, "y")
  }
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

error_arguments <- function(object, type, grid, joint) {
  if (!type %in% c("density", "cdf", "quantile", "mean")) {
    abort("`se.fit` is for type = \"density\", \"cdf\", \"quantile\" or \"mean\".")
  }
  if (joint && type == "mean") refuse_joint(object, "The standard error of a mean")
  c(list(grid), if (!joint) density_methods[[type]])
}

label_result <- function(value, method, object) {
  responses <- names(object$y)
  if (is.data.frame(value)) {
    value$row <- value$row + 1L
  } else if (method == "prediction_interval") {
    colnames(value) <- c("lower", "upper")
  } else if (method == "mean" && is.matrix(value)) {
    colnames(value) <- responses
  } else if (method == "cov") {
    dimnames(value) <- list(NULL, responses, responses)
  }
  value
}
