#' The parts of a fit, as for lm
#'
#' A fit keeps its own formula, terms and training variables.
#'
#' Residuals are out of bag, like [fitted()][predict.density_forest], so the two add up to the
#' response. A censored response has none. `update()` evaluates the fit's call again where
#' `update()` is called.
#'
#' A dot is written out in `formula()` unless it stands for over 2,000 columns. R cannot hold the
#' `terms()` of such a fit; its element `covariates` has their names.
#'
#' @param object,x,formula A fit from [density_forest()].
#' @param type `"response"` for the response minus its predicted mean, or `"pearson"` for that
#'   divided by the predicted standard deviation.
#' @param formula. Changes to the formula, as in [update.formula()].
#' @param evaluate Whether to fit, or only to return the call.
#' @param ... For `update()`, the arguments to change. Otherwise not used.
#' @return What the methods for [lm()] return. `nobs()` counts the rows of positive weight.
#' @examples
#' fit <- density_forest(Petal.Width ~ ., iris, n_estimators = 100, seed = 1)
#' formula(update(fit, . ~ . - Species))
#' head(cbind(model.frame(fit), residual = residuals(fit)))
#' @importFrom stats residuals
#' @export
residuals.density_forest <- function(object, type = "response", ...) {
  refuse_dots(...)
  type <- choose_one(type, c("response", "pearson"), "type")
  observed <- exact_values(observed_responses(object, NULL, NULL))
  residuals <- restore_rows(observed, object, NULL) - predict(object)
  if (type == "response") {
    return(residuals)
  }
  variance <- function(name) predict(object, type = "variance", response = name)
  residuals / sqrt(as.vector(sapply(names(object$y), variance)))
}

#' @rdname residuals.density_forest
#' @importFrom stats nobs
#' @export
nobs.density_forest <- function(object, ...) {
  # The model keeps no response for a row of weight zero.
  sum(!is.na(object$y[[1]]))
}

#' @rdname residuals.density_forest
#' @importFrom stats weights
#' @export
weights.density_forest <- function(object, ...) {
  weights <- given_weights(object)
  if (!is.null(weights)) unname(restore_rows(weights, object, NULL))
}

# A fit that did not keep its weights as given has them up to a factor.
given_weights <- function(object) {
  if (!is.null(object[["extras"]])) {
    object$extras$weights
  } else if (!is.null(object$call$weights) || length(setdiff(object$weights, 0)) > 1) {
    object$weights
  }
}

#' @rdname residuals.density_forest
#' @importFrom stats formula
#' @export
formula.density_forest <- function(x, ...) {
  recipe <- x$recipe
  given <- recipe$formula
  if (!is.null(given) && (is_wide(x) || !"." %in% all.vars(given))) {
    return(given)
  }
  left <- if (is.null(given)) response_term(written_terms(recipe, "responses")) else given[[2]]
  right <- c(written_terms(recipe, "covariates"), recipe$cluster_term)
  right <- if (is_wide(x)) quote(.) else Reduce(function(a, b) call("+", a, b), right)
  place <- if (is.null(given)) recipe$environment else environment(given)
  stats::as.formula(call("~", left, right), place)
}

is_wide <- function(object) {
  length(object$recipe$covariates) > 2000
}

# A covariate's name is its written form, unless it is a column's.
written_terms <- function(recipe, part) {
  Map(function(term, name) {
    record <- recipe$records[[part]][[name]]
    if (!is.null(record)) {
      return(record$written)
    }
    if (part == "covariates" && is.call(term)) str2lang(name) else term
  }, recipe[[part]], names(recipe[[part]]))
}

response_term <- function(responses) {
  if (length(responses) == 1) responses[[1]] else as.call(c(quote(cbind), unname(responses)))
}

#' @rdname residuals.density_forest
#' @importFrom stats terms
#' @export
terms.density_forest <- function(x, ...) {
  if (is_wide(x)) abort("R cannot hold the terms of so many covariates; see `fit$covariates`.")
  recipe <- recipe_of(x)
  formula <- formula(x)
  terms <- stats::terms(formula)
  # With these, model.frame(terms, newdata) reuses what the terms learnt.
  known <- c(recipe$covariates, list(response_term(recipe$responses)))
  names(known)[[length(known)]] <- deparse1(formula[[2]])
  predvars <- label(as.list(attr(terms, "variables"))[-1])
  shared <- intersect(names(predvars), names(known))
  predvars[shared] <- known[shared]
  structure(terms,
    predvars = as.call(c(quote(list), unname(predvars))), .Environment = recipe$environment
  )
}

#' @rdname residuals.density_forest
#' @importFrom stats model.frame
#' @export
model.frame.density_forest <- function(formula, ...) {
  object <- formula
  if (any(c("data", "subset", "na.action") %in% ...names())) {
    abort("model.frame() gives the training rows; for others, use model.frame(terms(fit), data).")
  }
  responses <- training_values(object, "responses")
  if (length(responses) > 1) responses <- list(as.matrix(join_columns(responses)))
  names(responses) <- names(label(list(formula(object)[[2]])))
  extras <- list(given_weights(object), object[["extras"]]$clusters)
  cluster <- object$recipe$cluster_term
  names(extras) <- c("(weights)", if (is.null(cluster)) "(clusters)" else deparse1(cluster))
  structure(c(responses, training_values(object, "covariates"), Filter(length, extras)),
    class = "data.frame", row.names = attr(object$data, "row.names"),
    terms = if (!is_wide(object)) terms(object), na.action = object$na.action
  )
}

# The values of the terms in the rows that were used.
training_values <- function(object, part) {
  recipe <- recipe_of(object)
  if (part == "responses" && is.null(object$call)) {
    return(if (is_censored(object)) list(y = stored_surv(object)) else as.list(object$y))
  }
  # After readRDS(), a column of the data may be a Surv whose methods are not loaded.
  lapply(object$data, read_column)
  rows <- object[["extras"]]$rows
  recipe$records[[part]] <- lapply(recipe$records[[part]], function(record) {
    if (!record$rowwise && !is.null(rows)) record$value <- take_rows(record$value, rows)
    record
  })
  suppressWarnings(term_values(recipe, part, object$data, "data"))
}

#' @rdname residuals.density_forest
#' @importFrom stats update
#' @export
update.density_forest <- function(object, formula., ..., evaluate = TRUE) { # nolint: object_name.
  call <- object$call
  if (is.null(call)) abort("A model from load_forest() has no call to update; fit it anew.")
  if (!missing(formula.)) {
    if (is.null(call$formula)) {
      abort("This fit was made from `x` and `y`, and has no formula to change; give a new `x`.")
    }
    call$formula <- update_formula(formula(object), stats::as.formula(formula.))
  } else if (!is.null(call$formula) && called(call$formula) != "~") {
    # A name in the call may stand for another formula by now.
    call$formula <- formula(object)
  }
  changes <- as.list(match.call(expand.dots = FALSE)$...)
  if (length(changes) > 0 && !all(nzchar(c(names(changes), "")[seq_along(changes)]))) {
    abort("Name each argument to change, as in n_estimators = 500.")
  }
  call <- as.list(call)
  call[names(changes)] <- changes
  call <- as.call(call[!names(call) %in% names(Filter(is.null, changes))])
  if (!evaluate) {
    return(call)
  }
  call[[1]] <- quote(grfdens::density_forest)
  eval(call, parent.frame())
}

# update.formula() simplifies, which it cannot do while the old formula has a dot.
update_formula <- function(old, new) {
  if (!"." %in% all.vars(old)) {
    return(stats::update.formula(old, new))
  }
  fill <- function(side, dot) do.call(substitute, list(side, list(. = dot)))
  if (length(new) == 3) old[[2]] <- fill(new[[2]], old[[2]])
  old[[3]] <- fill(new[[length(new)]], call("(", old[[3]]))
  old
}
