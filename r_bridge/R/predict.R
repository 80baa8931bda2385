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
#' @param se.fit Whether to add standard errors, which the types have that
#'   [confint()][confint.density_forest] takes as `of`.
#' @param response With several responses, the name or number of one whose marginal is wanted.
#' @param interval As in [predict.lm()]: `"confidence"` gives the mean with an interval for it, and
#'   `"prediction"` with one for the response, as columns `fit`, `lwr` and `upr`. `level` is then
#'   0.95 unless given.
#' @param ... Not used.
#' @return Vectors and arrays have the data's row names. By `type`:
#' * `"density"`, `"log_density"`, `"cdf"`, `"survival"`, `"hazard"`, `"quantile"`: an m by g
#'   matrix. The columns of quantiles are named by level, as in `"50%"`. The density leaves out any
#'   point masses.
#' * `"pmf"` or `"probability"`: an m by g matrix of the probability that the response equals `y`,
#'   which is 0 off the point masses.
#' * `"hazard"`: an m by g matrix of the density over the survival probability or, on a point mass,
#'   of the probability of `y` given at least `y`.
#' * `"restricted_mean"`: an m by g matrix, the mean of the response capped at each horizon `y`.
#' * `"mean"`, `"variance"`, `"std"`, `"mode"`: a vector. For p responses the mean is an m by p
#'   matrix, and the variance an m by p by p array of covariances.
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
    return(warning_once(predict_as_lm(object, newdata, interval, level, se.fit, response)))
  }
  if (!missing(level) && quantities[[type]]$takes != "level") {
    abort("`level` is for type = \"interval\" or \"region\"; for confidence bands use confint().")
  }
  if (type == "crps" && is.null(y)) {
    if (is_population(newdata)) abort("The CRPS of an average needs one value `y`.")
    y <- observed_responses(object, newdata, response)
  }
  predict_quantity(object, newdata, type, y, p, level, se.fit, response)
}

predict_quantity <- function(object, newdata, type, y, p, level, se.fit, response) {
  entry <- quantities[[type]]
  joint <- is_joint(object, response)
  method <- if (joint) entry$joint else entry$method
  if (is.null(method)) refuse_joint(object, paste0("type = \"", type, "\""))
  grid <- read_grid(object, type, y, p, response)
  questions <- list()
  questions[[method]] <- switch(entry$takes,
    nothing = list(),
    level = list(level),
    list(require_grid(grid, type))
  )
  if (se.fit) {
    allowed <- intersect(names(quantities_with("has_errors")), names(quantities_with("has_method")))
    if (!entry$has_errors) abort("`se.fit` is for the types ", quoted(allowed), ".")
    if (joint && type == "mean") refuse_joint(object, "The standard error of a mean")
    questions$std_error <- c(list(grid), if (!joint) entry$python)
  }
  answers <- lapply(ask(object, newdata, response, questions), function(value) {
    restore_rows(label_result(value, method, object, grid), object, newdata)
  })
  if (se.fit) stats::setNames(answers, c("fit", "se.fit")) else answers[[1]]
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
