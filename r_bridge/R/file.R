#' Share a model with Python
#'
#' Write and read the model file of pygrfdens, which Python opens with `pygrfdens.load()`. To keep
#' a fit for later use in R, prefer [saveRDS()], which keeps the formula too.
#'
#' The file knows covariates by name and nothing of formulas. After a fit to `log(v)`, new data for
#' the loaded model needs a column named `log(v)`. A model with an R function in its `support`
#' cannot be written.
#'
#' @param object A fit from [density_forest()].
#' @param path The file's path.
#' @return `save_forest()` returns `path` invisibly, and `load_forest()` a `density_forest`.
#' @examples
#' path <- tempfile()
#' save_forest(density_forest(eruptions ~ waiting, faithful, seed = 1), path)
#' predict(load_forest(path), data.frame(waiting = 70))
#' unlink(path)
#' @export
save_forest <- function(object, path) {
  handle <- forest_handle(object)
  if (length(object$functions) > 0) {
    abort("`support` has an R function, which the model file cannot hold; use saveRDS().")
  }
  call_method(handle, "save", read_path(path))
  invisible(path)
}

#' @rdname save_forest
#' @export
load_forest <- function(path) {
  reply <- python("load_forest", path = read_path(path))
  recipe <- plain_recipe(reply$facts$covariates, names(reply$facts$y))
  new_forest(reply, recipe = recipe, data = reply$data, functions = list(), progress = "auto")
}

read_path <- function(path) {
  if (!is.character(path) || length(path) != 1 || is.na(path)) {
    abort("`path` must be one file name.")
  }
  path.expand(as.character(path))
}
