# Run one operation of pygrfdens.r._operations. Python's warnings, errors and interrupts come back
# as data, and are raised here as R conditions.
python <- function(operation, ...) {
  arguments <- pack(list(...))
  # bridge() must run before any call of reticulate, which would start a Python of its own choice.
  request <- bridge()$request
  reply <- reticulate::py_to_r(request(operation, arguments, session$scheduler))
  for (text in reply$warnings) warn(text)
  if (reply$interrupted) {
    signalCondition(structure(list(), class = c("interrupt", "condition")))
    invokeRestart("abort")
  }
  if (!is.null(reply$error)) abort(reply$error)
  unpack(reply$value)
}

call_method <- function(handle, method, ...) {
  python("call_method", handle = handle, method = method, arguments = list(...))
}

# Python objects do not survive saveRDS() or the way back from mclapply(), so every fitted object
# carries what it takes to make its Python object again.
cached_handle <- function(object, remake) {
  cache <- object$cache
  bridge()
  if (is.null(cache$handle) || reticulate::py_is_null_xptr(cache$handle)) {
    cache$handle <- remake()
  }
  cache$handle
}

new_cache <- function(handle = NULL) {
  list2env(list(handle = handle), parent = emptyenv())
}

#' Run on a Dask cluster
#'
#' Sends the fits and predictions in `code` to the workers of a running Dask cluster. The results
#' are the same as without it. The Python that R uses needs `dask[distributed]`, and every worker
#' needs the same version of pygrfdens.
#'
#' @param scheduler The address of the scheduler, such as `"tcp://127.0.0.1:8786"`.
#' @param code R code to evaluate.
#' @return The value of `code`.
#' @examples
#' \dontrun{
#' fit <- with_dask("tcp://127.0.0.1:8786", density_forest(eruptions ~ waiting, faithful))
#' }
#' @export
with_dask <- function(scheduler, code) {
  if (!is.character(scheduler) || !is_scalar(scheduler) || !nzchar(scheduler)) {
    abort("`scheduler` must be one address, such as \"tcp://127.0.0.1:8786\".")
  }
  with_scheduler(scheduler, code)
}

with_scheduler <- function(scheduler, code) {
  previous <- session$scheduler
  session$scheduler <- scheduler
  on.exit(session$scheduler <- previous)
  code
}
