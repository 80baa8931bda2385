#' @details Start with `vignette("grfdens")` or [density_forest()]. The estimation runs in Python:
#'   see [setup_python()].
#'
#'   Errors have class `grfdens_error` and warnings class `grfdens_warning`, whether they arise in
#'   R or in Python.
#' @keywords internal
"_PACKAGE"
