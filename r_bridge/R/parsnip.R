#' An engine for parsnip
#'
#' With grfdens loaded, parsnip's `rand_forest()` takes `set_engine("grfdens")`, in the modes
#' `"regression"` and `"quantile regression"`. It needs parsnip 1.3 or later.
#'
#' `trees`, `min_n` and `mtry` set `n_estimators`, `min_samples_leaf` and `mean_features`. Those
#' left out are chosen from the data. Other settings of [density_forest()] go in `set_engine()`.
#' Factors, missing covariates and case weights are passed as they are.
#'
#' A regression predicts the types `"numeric"` (the mean), `"conf_int"`, `"pred_int"` and
#' `"quantile"`. `extract_fit_engine()` gives the [density_forest()] itself.
#'
#' @examples
#' \dontrun{
#' library(parsnip)
#' model <- rand_forest() |>
#'   set_engine("grfdens") |>
#'   set_mode("quantile regression", quantile_levels = c(0.1, 0.5, 0.9)) |>
#'   fit(eruptions ~ waiting, faithful)
#' predict(model, data.frame(waiting = c(55, 80)))
#' }
#' @name parsnip_engine
NULL

# parsnip is slow to load, so the engine waits until someone else loads it.
.onLoad <- function(libname, pkgname) {
  setHook(packageEvent("parsnip", "onLoad"), function(...) register_engine())
  if (isNamespaceLoaded("parsnip")) register_engine()
}

register_engine <- function() {
  is_known <- "grfdens" %in% parsnip::get_from_env("rand_forest")$engine
  if (is_known || utils::packageVersion("parsnip") < "1.3.0") {
    return(invisible())
  }
  quantiles <- engine_prediction(
    list(p = quote(object$spec$quantile_levels), type = "quantile"),
    function(result, object) parsnip::matrix_to_quantile_pred(unname(result), object)
  )
  register_mode("quantile regression", list(quantile = quantiles))
  register_mode("regression", list(
    numeric = engine_prediction(list(), function(result, object) unname(result)),
    conf_int = engine_interval("confidence"), pred_int = engine_interval("prediction"),
    quantile = quantiles, raw = engine_prediction(list(), NULL)
  ))
  settings <- c(trees = "n_estimators", min_n = "min_samples_leaf", mtry = "mean_features")
  for (name in names(settings)) {
    tuner <- list(pkg = "dials", fun = name)
    parsnip::set_model_arg("rand_forest", "grfdens", name, settings[[name]], tuner, FALSE)
  }
}

register_mode <- function(mode, predictions) {
  parsnip::set_model_engine("rand_forest", mode, "grfdens")
  parsnip::set_dependency("rand_forest", "grfdens", "grfdens", mode)
  parsnip::set_fit("rand_forest", mode, "grfdens", list(
    interface = "formula", protect = c("formula", "data", "weights"),
    func = c(pkg = "grfdens", fun = "density_forest"), defaults = list()
  ))
  parsnip::set_encoding("rand_forest", mode, "grfdens", list(
    predictor_indicators = "none", compute_intercept = FALSE, remove_intercept = FALSE,
    allow_sparse_x = FALSE
  ))
  for (type in names(predictions)) {
    parsnip::set_pred("rand_forest", mode, "grfdens", type, predictions[[type]])
  }
}

engine_prediction <- function(arguments, post) {
  arguments <- c(list(object = quote(object$fit), newdata = quote(new_data)), arguments)
  list(pre = NULL, post = post, func = c(fun = "predict"), args = arguments)
}

engine_interval <- function(kind) {
  arguments <- list(interval = kind, level = quote(level), se.fit = quote(std_error))
  engine_prediction(arguments, function(result, object) {
    ends <- unname(if (is.list(result)) result$fit else result)
    table <- data.frame(.pred_lower = ends[, 2], .pred_upper = ends[, 3])
    if (is.list(result)) table$.std_error <- unname(result$se.fit)
    as_tidy(table)
  })
}
