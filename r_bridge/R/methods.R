#' Describe a fitted forest
#'
#' `print()` gives the data and the chosen settings. `summary()` adds the out-of-bag score, set
#' against a density that ignores the covariates.
#'
#' @param object,x A fit from [density_forest()].
#' @param ... Not used.
#' @return `summary()` returns a list with the `call`, the `chosen` settings, the mean out-of-bag
#'   log density `oob_score`, and the printed `report`.
#' @examples
#' summary(density_forest(Ozone ~ ., airquality, seed = 1))
#' @export
summary.density_forest <- function(object, ...) {
  refuse_dots(...)
  parts <- list(
    call = object$call, chosen = object$chosen, na.action = object$na.action,
    oob_score = ask_forest(object, "ask_member", name = "oob_score_"),
    report = ask_forest(object, "ask_member", name = "summary")
  )
  structure(parts, class = "summary.density_forest")
}

#' @export
print.summary.density_forest <- function(x, ...) {
  writeLines(c(call_lines(x), x$report, dropped_line(x)))
  invisible(x)
}

#' @rdname summary.density_forest
#' @export
print.density_forest <- function(x, ...) {
  shown <- vapply(x$chosen, function(value) toString(sapply(value, format, digits = 3)), "")
  if (length(x$point_masses) > 0) shown[["point_masses"]] <- toString(x$point_masses, width = 60)
  writeLines(c(
    call_lines(x),
    paste0(
      "Density forest for ", toString(names(x$y)), ": ", nobs(x), " rows, ",
      length(x$covariates), ngettext(length(x$covariates), " covariate", " covariates")
    ),
    censoring_line(x),
    dropped_line(x),
    paste0("  ", format(names(shown)), "  ", shown)
  ))
  invisible(x)
}

call_lines <- function(x) {
  if (!is.null(x$call)) c("Call:", deparse(x$call, nlines = 6), "")
}

dropped_line <- function(x) {
  count <- length(x$na.action)
  if (count > 0) paste0("(", count, ngettext(count, " row", " rows"), " dropped: missing response)")
}

#' @rdname predict.density_forest
#' @importFrom stats fitted predict
#' @export
fitted.density_forest <- function(object, ...) {
  refuse_dots(...)
  predict(object, type = "mean")
}

#' Log likelihood of observed responses
#'
#' @inheritParams predict.density_forest
#' @param newdata Data with the covariates and the response. Without it, the likelihood is that of
#'   the training rows, each predicted out of bag and counted by its weight, scaled to mean 1.
#'   Rows of weight zero or outside `parent_node` do not count, and are `NA` if `pointwise`.
#' @param y The responses, if `newdata` lacks them: numbers, or a [survival::Surv()].
#' @param pointwise Whether to return each row's log density in place of the sum. On a point mass
#'   it is the log probability, and so it is for the interval of a censored row. With late entry it
#'   is conditional on survival to the entry.
#' @return A `logLik` object, whose degrees of freedom are `NA`; or a vector.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful[1:200, ], seed = 1)
#' logLik(fit)
#' logLik(fit, faithful[201:272, ])
#' @importFrom stats logLik
#' @export
logLik.density_forest <- function(object, newdata = NULL, y = NULL, pointwise = FALSE,
                                  response = NULL, ...) {
  refuse_dots(...)
  check_flag(pointwise)
  if (!is.null(newdata)) newdata <- read_newdata(object, newdata)
  values <- if (is.null(newdata) && is.null(y)) {
    ask_observed(object, "_log_score", response)
  } else {
    log_densities(object, newdata, y, response)
  }
  if (pointwise) {
    return(restore_rows(values, object, newdata))
  }
  weights <- if (is.null(newdata)) object$weights else rep(1, length(values))
  counted <- weights > 0
  total <- sum(values[counted] * weights[counted] / mean(weights[counted]))
  structure(total, nobs = sum(counted), df = NA_real_, class = "logLik")
}

log_densities <- function(object, newdata, y, response) {
  joint <- is_joint(object, response)
  if (is.null(y)) y <- observed_responses(object, newdata, response)
  rows <- describe_rows(object, newdata, response)
  if (is_surv(y)) {
    if (joint) refuse_joint(object, "Surv()")
    check_length(y, "y", if (is.null(newdata)) object$y else newdata)
    return(ask_forest(object, "ask_scores", rows = rows, y = describe_surv(y)))
  }
  y <- as.matrix(read_responses(object, y, response))
  if (anyNA(y)) {
    abort("The response is missing in ", sum(!stats::complete.cases(y)), " rows; drop them.")
  }
  shape <- c(nrow(if (is.null(newdata)) object$y else newdata), if (joint) ncol(object$y) else 1)
  if (any(dim(y) != shape)) {
    abort("`y` must have ", shape[[2]], " value(s) for each of the ", shape[[1]], " rows.")
  }
  ask_forest(object, "ask_scores", rows = rows, y = y)
}

#' Draw responses from the estimated densities
#'
#' @inheritParams predict.density_forest
#' @param nsim Draws for each row.
#' @param seed A whole number. If `NULL`, [set.seed()] governs.
#' @return A data frame with a line for each row and columns `sim_1`, `sim_2` and so on. With
#'   several responses each column is a matrix.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' simulate(fit, 3, seed = 2, newdata = data.frame(waiting = c(55, 80)))
#' @importFrom stats simulate
#' @export
simulate.density_forest <- function(object, nsim = 1, seed = NULL, newdata = NULL, response = NULL,
                                    ...) {
  refuse_dots(...)
  nsim <- as_count(nsim)
  if (!is.integer(nsim) || !isTRUE(nsim >= 1 && nsim <= 1e7)) {
    abort("`nsim` must be a whole number from 1 to 10,000,000.")
  }
  seed <- as_seed(seed)
  newdata <- read_rows(object, newdata)
  draws <- restore_rows(ask_one(object, newdata, response, "sample", nsim, seed), object, newdata)
  columns <- lapply(seq_len(nsim), function(i) {
    if (is.matrix(draws)) {
      unname(draws[, i])
    } else {
      matrix(draws[, i, ], nrow(draws), ncol(object$y), dimnames = list(NULL, names(object$y)))
    }
  })
  structure(columns,
    names = paste0("sim_", seq_len(nsim)), row.names = make.unique(as.character(rownames(draws))),
    seed = seed, class = "data.frame"
  )
}

#' Which covariates and which rows matter
#'
#' `covariate_importance()` measures how much each covariate tells about the density: its spread
#' and shape as well as its location. `forest_weights()` gives the weight of each training row in
#' the prediction for each new row.
#'
#' @param object A fit from [density_forest()].
#' @param newdata A data frame, a matrix, or one row as a named list.
#' @return A named vector; and a sparse m by n matrix of the Matrix package, whose rows sum to 1.
#' @examples
#' fit <- density_forest(Petal.Width ~ ., iris, seed = 1)
#' covariate_importance(fit)
#' dim(forest_weights(fit, iris[1:2, ]))
#' @export
covariate_importance <- function(object) {
  importance <- ask_forest(object, "ask_member", name = "feature_importances_")
  stats::setNames(importance, object$covariates)
}

#' @rdname covariate_importance
#' @export
forest_weights <- function(object, newdata) {
  check_fit(object)
  rows <- describe_rows(object, read_newdata(object, newdata), NULL)
  entries <- ask_forest(object, "forest_weights", rows = rows)
  do.call(Matrix::sparseMatrix, entries)
}
