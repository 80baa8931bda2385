#' Tidy tables for broom
#'
#' Methods for the verbs of the packages broom and generics, neither of which is required.
#'
#' @param x A fit from [density_forest()].
#' @param data The table that `x` was fitted to; by default its [model.frame()]. Its predictions
#'   are out of bag, and `NA` in rows that the fit did not use.
#' @param newdata Other rows to predict, in place of `data`.
#' @param se_fit Whether to add the standard error of the mean.
#' @param interval `"confidence"` adds an interval for the mean, and `"prediction"` one for the
#'   response.
#' @param conf.level The level of that interval.
#' @param response With several responses, the name or number of one.
#' @param ... Not used.
#' @return A tibble, or a data frame if that package is absent.
#' * `tidy()`: each `term` with its `importance`, from [covariate_importance()].
#' * `glance()`: one row, with the out-of-bag `r.squared`, `logLik` and mean log density
#'   `oob_score`, the chosen settings, and `nobs`.
#' * `augment()`: the rows with their mean `.fitted`, and `.resid` where the response is known; on
#'   request also `.se.fit`, `.lower` and `.upper`. With several responses, the first two are
#'   matrices.
#'
#' A censored response has no `.resid`, and its `r.squared` is `NA`.
#' @examples
#' if (requireNamespace("generics", quietly = TRUE)) {
#'   fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#'   generics::augment(fit, newdata = faithful[1:3, ], interval = "prediction")
#' }
#' @exportS3Method generics::tidy
tidy.density_forest <- function(x, ...) { # nolint: object_name.
  if (isTRUE(list(...)$conf.int)) {
    abort("A forest has no coefficients to give intervals for; use confint() or augment().")
  }
  importance <- covariate_importance(x)
  as_tidy(data.frame(term = names(importance), importance = unname(importance)))
}

#' @rdname tidy.density_forest
#' @exportS3Method generics::glance
glance.density_forest <- function(x, ...) { # nolint: object_name.
  refuse_dots(...)
  likelihood <- logLik(x)
  chosen <- lapply(x$chosen, function(value) if (length(value) == 1) value else toString(value))
  as_tidy(list2DF(c(
    r.squared = r_squared(x), logLik = c(likelihood),
    oob_score = c(likelihood) / attr(likelihood, "nobs"), chosen, nobs = nobs(x)
  )))
}

r_squared <- function(object) {
  if (ncol(object$y) > 1 || is_censored(object)) {
    return(NA_real_)
  }
  object$na.action <- NULL
  scored <- object$weights > 0
  average <- function(values) stats::weighted.mean(values[scored], object$weights[scored])
  y <- object$y[[1]]
  1 - average((y - predict(object))^2) / average((y - average(y))^2)
}

#' @rdname tidy.density_forest
#' @exportS3Method generics::augment
augment.density_forest <- function(x, data = NULL, newdata = NULL, # nolint: object_name.
                                   se_fit = FALSE, interval = "none", conf.level = 0.95,
                                   response = NULL, ...) {
  refuse_dots(...)
  check_flag(se_fit)
  x$na.action <- NULL
  if (!is.null(newdata)) newdata <- read_newdata(x, newdata)
  table <- if (!is.null(newdata)) newdata else if (is.null(data)) model.frame(x) else data
  table <- as_frame(table, "data")
  rows <- if (is.null(newdata) && !is.null(data)) match_training(x, table) else seq_len(nrow(table))
  added <- warning_once(predicted_columns(x, newdata, se_fit, interval, conf.level, response))
  observed <- if (has_responses(x, newdata)) observed_responses(x, newdata, response)
  if (!is.null(observed) && !is_inexact(observed)) {
    added$.resid <- exact_values(observed) - added$.fitted
  }
  for (name in names(added)) {
    values <- take_rows(added[[name]], rows)
    table[[name]] <- if (is.matrix(values)) `rownames<-`(values, NULL) else unname(values)
  }
  as_tidy(table)
}

has_responses <- function(object, newdata) {
  needed <- recipe_columns(recipe_of(object), "responses")
  !is_censored(object) && (is.null(newdata) || all(needed %in% names(newdata)))
}

predicted_columns <- function(object, newdata, se_fit, interval, level, response) {
  interval <- choose_one(interval, interval_kinds, "interval")
  mean <- predict(object, newdata, se.fit = se_fit, response = response)
  columns <- if (se_fit) list(.fitted = mean$fit, .se.fit = mean$se.fit) else list(.fitted = mean)
  if (interval != "none") {
    ends <- predict(object, newdata, level = level, response = response, interval = interval)
    columns <- c(columns, list(.lower = ends[, "lwr"], .upper = ends[, "upr"]))
  }
  columns
}

# For each row of `data`, its number among the rows that the fit used.
match_training <- function(object, data) {
  used <- object$data
  shared <- intersect(names(used), names(data))
  by_name <- match(rownames(used), rownames(data))
  for (places in list(by_name, if (nrow(data) == nrow(used)) seq_len(nrow(used)))) {
    found <- length(places) > 0 && !anyNA(places)
    if (found && all(unlist(Map(same_values, take_rows(data[shared], places), used[shared])))) {
      return(match(seq_len(nrow(data)), places))
    }
  }
  abort("`data` is not the table that the forest was fitted to; pass other rows as `newdata`.")
}

as_tidy <- function(table) {
  labels <- rownames(table)
  columns <- stats::setNames(lapply(table, identity), names(table))
  if (!identical(labels, as.character(seq_along(labels)))) {
    columns <- c(list(.rownames = labels), columns)
  }
  table <- structure(columns, class = "data.frame", row.names = .set_row_names(length(labels)))
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}
