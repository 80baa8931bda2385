# An R function given as `of`. The other half is pygrfdens/r/_functions.py.

# Python calls this on R's own thread. A condition must not jump across Python's frames, so all
# go back as data.
for_python <- function(f) {
  force(f)
  function(message) {
    notes <- list()
    keep_warning <- function(condition) {
      notes <<- c(notes, conditionMessage(condition))
      tryInvokeRestart("muffleWarning")
    }
    reply <- tryCatch(
      withCallingHandlers(list(value = apply_functional(f, message)), warning = keep_warning),
      error = function(condition) list(error = conditionMessage(condition)),
      interrupt = function(condition) list(interrupted = TRUE)
    )
    pack(c(reply, list(warnings = notes)))
  }
}

apply_functional <- function(f, message) {
  if (inherits(message, "python.builtin.object")) message <- reticulate::py_to_r(message)
  asked <- unpack(message)
  # The grid is always a matrix, since R would recycle a vector down the columns.
  value <- with_scheduler(NULL, f(density_methods(asked$handle), asked$grid))
  if (!is.numeric(value)) abort("it must return numbers, not ", class(value)[[1]], ".")
  is_line <- is.null(dim(value)) && min(dim(asked$grid)) == 1
  if (is_line && length(value) == length(asked$grid)) dim(value) <- dim(asked$grid)
  as.array(value)
}

density_methods <- function(handle) {
  entries <- quantities_with("has_method")
  methods <- lapply(entries, function(entry) {
    answer <- function(...) label_result(call_method(handle, entry$method, ...), entry$method, NULL)
    switch(entry$takes,
      nothing = function() answer(),
      level = function(level = 0.9) answer(level),
      function(at) answer(as_numbers(at, entry$takes))
    )
  })
  stats::setNames(methods, vapply(entries, `[[`, "", "python"))
}
