# Questions to a fitted forest. pygrfdens/r/_operations.py answers them.

check_fit <- function(object) {
  if (!inherits(object, "density_forest")) {
    abort("Expected a fit from density_forest(), not an object of class ", class(object)[[1]], ".")
  }
}

forest_handle <- function(object) {
  check_fit(object)
  cached_handle(object, function() {
    python("restore_forest", stored = object$stored, pickled = length(object$functions) > 0)
  })
}

ask_forest <- function(object, operation, ...) {
  python(operation, handle = forest_handle(object), progress = show_progress(object$progress), ...)
}

# `questions` names methods of the predicted densities, each with its list of arguments.
ask <- function(object, newdata, response, questions) {
  rows <- describe_rows(object, newdata, response)
  ask_forest(object, "ask_density", rows = rows, questions = questions)
}

ask_one <- function(object, newdata, response, method, ...) {
  question <- stats::setNames(list(list(...)), method)
  label_result(ask(object, newdata, response, question)[[1]], method, object)
}

# One method of each training row's out-of-bag density at its response; NA if it is not scored.
ask_observed <- function(object, method, response) {
  margin <- read_margin(object, response)
  values <- ask_forest(object, "ask_observed", method = method, margin = margin)
  stats::setNames(values, rownames(object$data))
}
