#' Effects of one covariate, and the split of a gap
#'
#' `effect()` says how a quantity of the response over a population moves with one covariate. Two
#' values give the second minus the first, more levels give each against the first, and any other
#' number gives the average slope. `decompose_gap()` splits the gap between two groups into
#' composition, which their other covariates explain, and structure, which is the rest.
#'
#' The estimates are doubly robust, and their errors count the fit's weights and clusters. They are
#' causal effects only if the other covariates hold all that moves both this one and the response,
#' none of them is itself an outcome, one row's value does not change another's response, and both
#' values occur among similar rows. Only the last can be checked, and poor overlap draws a warning.
#'
#' The package effects has an `effect()` too. For anything but a forest, this one passes its
#' arguments on to that. If effects is attached last, call `grfdens::effect()`.
#'
#' @inheritParams confint.density_forest
#' @param object A fit from [density_forest()], of one response.
#' @param covariate The name of one term of the formula. Its variable must be in no other term.
#' @param of As in [confint.density_forest()]. By default `"quantile"` if `p` is given, `"density"`
#'   if `y` is, and otherwise `"mean"`. Quantiles default to the deciles.
#' @param between Values to compare, the reference first.
#' @param among `"treated"`, `"untreated"`, or `TRUE` or `FALSE` for each row.
#' @param by The name of a column, or a label for each row, for one effect in each group.
#' @param newdata The population, held fixed. By default it is the rows of the fit with their
#'   weights, taken as a sample.
#' @param uniform Whether the band holds along each whole curve or, where a curve is one number,
#'   over all of them.
#' @param ... Not used.
#' @return An object of class `density_effect`; see [summary.density_effect()].
#' @examples
#' fit <- density_forest(len ~ supp + dose, ToothGrowth, seed = 1)
#' effect(fit, "supp", by = "dose")
#' summary(effect(fit, "supp", p = c(0.25, 0.5, 0.75)))
#' @export
effect <- function(object, ...) {
  if (!missing(object) && inherits(object, "density_forest")) UseMethod("effect")
  if (!isNamespaceLoaded("effects")) check_fit(object)
  call <- sys.call()
  call[[1]] <- getExportedValue("effects", "effect")
  eval.parent(call)
}

#' @rdname effect
#' @export
effect.density_forest <- function(object, covariate, of = NULL, p = NULL, y = NULL, ...,
                                  between = NULL, among = NULL, by = NULL, newdata = NULL,
                                  level = 0.95, uniform = FALSE) {
  refuse_dots(...)
  asked <- read_effect(object, covariate, of, p, y, between, level, uniform)
  data <- if (!is.null(newdata)) read_newdata(object, newdata)
  covariates <- if (!is.null(data)) build(recipe_of(object), "covariates", data)
  if (is.null(data)) data <- object$data
  if (!is.character(among)) among <- for_each_row(among, object, newdata, data, "among")
  groups <- read_by(by, object, newdata, data)
  asked <- c(asked, list(among = among, by = groups, X = covariates))
  ask_effect(object, "effect", asked, data)
}

#' @rdname effect
#' @export
decompose_gap <- function(object, covariate, of = NULL, p = NULL, y = NULL, ..., between = NULL,
                          level = 0.95, uniform = FALSE) {
  refuse_dots(...)
  asked <- read_effect(object, covariate, of, p, y, between, level, uniform)
  ask_effect(object, "decompose_gap", asked, object$data)
}

read_effect <- function(object, covariate, of, p, y, between, level, uniform) {
  check_fit(object)
  check_flag(uniform)
  if (is_joint(object, NULL)) abort("An effect is on one response. Fit a model to that one alone.")
  require_own_term(object, covariate)
  if (is.null(c(of, p, y))) of <- "mean"
  if (identical(of, "quantile") && is.null(p)) p <- 1:9 / 10
  asked <- read_quantity(object, of, y, p, NULL)
  if (is.null(between)) between <- factor_levels(object, covariate)
  if (is.factor(between)) between <- as.character(between)
  list(
    covariate = covariate, of = asked$quantity, grid = asked$grid,
    between = if (!is.null(between)) I(between), level = level, uniform = uniform
  )
}

# Python changes one column, so any other that is made from the same variable would stay behind.
require_own_term <- function(object, covariate) {
  if (!is.character(covariate) || !is_scalar(covariate)) {
    abort("`covariate` must be the name of one term, in quotes.")
  }
  recipe <- recipe_of(object)
  uses <- lapply(recipe$covariates, function(term) intersect(all.vars(term), recipe$columns))
  own <- if (covariate %in% names(uses)) uses[[covariate]] else covariate
  sharing <- names(Filter(function(used) any(own %in% used), uses))
  if (length(sharing) == 1 && sharing != covariate) {
    abort("'", covariate, "' enters the formula as ", sharing, ". Ask for that, or fit it plain.")
  }
  if (length(sharing) > 1) {
    abort(
      "The terms ", toString(sharing), " are made from one variable, and cannot move apart. Fit ",
      "with that variable alone, since the forest finds curves and interactions itself."
    )
  }
}

# Python sorts levels, but in R a factor's first level is the reference.
factor_levels <- function(object, covariate) {
  values <- training_values(object, "covariates")[[covariate]]
  if (!is.factor(values)) {
    return(NULL)
  }
  levels <- levels(droplevels(values[object$weights > 0]))
  if (length(levels) > 1) levels
}

# A vector may be as long as the table that the fit took its rows from.
for_each_row <- function(values, object, newdata, data, argument) {
  if (is.null(values)) {
    return(NULL)
  }
  rows <- object[["extras"]]$rows
  if (is.null(newdata) && length(values) > nrow(data) && length(values) >= max(rows, 0)) {
    if (length(values) == source_rows(object)) values <- values[rows]
  }
  if (!is.atomic(values) || length(values) != nrow(data)) {
    abort("`", argument, "` must have one value for each of the ", nrow(data), " rows.")
  }
  values
}

# Known only if no `subset` was taken.
source_rows <- function(object) {
  if (is.null(object$call$subset)) nrow(object$data) + length(object$na.action) else -1
}

read_by <- function(by, object, newdata, data) {
  if (is.null(by)) {
    return(NULL)
  }
  name <- "group"
  if (is.character(by) && length(by) == 1) {
    name <- by
    if (!by %in% names(data)) {
      abort("`by` names '", by, "', which is no column of the fit. Give a label for each row.")
    }
    by <- data[[by]]
  }
  stats::setNames(list2DF(list(for_each_row(by, object, newdata, data, "by"))), name)
}

ask_effect <- function(object, method, asked, data) {
  bounds <- evaluate_bounds(object$functions, data, object$data)
  require_fixed_bounds(object, asked$covariate, data, bounds)
  found <- ask_forest(object, "ask_effect", method = method, arguments = asked, bounds = bounds)
  if (is.factor(asked$by[[1]])) found <- in_level_order(found, levels(asked$by[[1]]))
  structure(found, class = "density_effect")
}

in_level_order <- function(found, levels) {
  for (part in c("table", "diagnostics")) found[[part]][[2]] <- factor(found[[part]][[2]], levels)
  lines <- order(found$table[[2]])
  found$table <- `rownames<-`(found$table[lines, ], NULL)
  found$covariance <- found$covariance[lines, lines, drop = FALSE]
  found$freedom <- found$freedom[lines]
  found
}

# R works out the bounds before Python changes the covariate.
require_fixed_bounds <- function(object, covariate, data, bounds) {
  if (length(bounds) == 0) {
    return()
  }
  for (name in intersect(all.vars(recipe_of(object)$covariates[[covariate]]), names(data))) {
    data[[name]] <- data[[name]][c(seq_len(nrow(data))[-1], 1)]
  }
  if (!identical(bounds, evaluate_bounds(object$functions, data, object$data))) {
    abort(
      "A function in `support` depends on '", covariate, "'. Change that column yourself, and ",
      "compare two populations with contrast()."
    )
  }
}
