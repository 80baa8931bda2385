# Which of a fit's responses is meant, and their values.

is_joint <- function(object, response) {
  ncol(object$y) > 1 && is.null(response)
}

refuse_joint <- function(object, what) {
  abort(what, " needs one response; choose one, as in response = \"", names(object$y)[[1]], "\".")
}

# The position of `response` as Python counts; NULL for all of them.
read_margin <- function(object, response) {
  if (is.null(response)) {
    return(NULL)
  }
  choices <- names(object$y)
  position <- match(response, if (is.numeric(response)) seq_along(choices) else choices)
  if (length(position) != 1 || is.na(position)) {
    abort("`response` must be the name or number of one of: ", toString(choices), ".")
  }
  if (length(choices) > 1) position - 1L
}

response_name <- function(object, response) {
  names(object$y)[[sum(read_margin(object, response), 1)]]
}

# Values of the response as numbers, in the units of the fit.
read_responses <- function(object, y, response) {
  if (is.null(y)) {
    return(NULL)
  }
  y <- exact_values(y)
  convert <- function(values, name) {
    values <- as_ranks(values, object, name)
    in_units(values, object$recipe$records$responses[[name]]$value, "y")
  }
  if (!is_joint(object, response)) {
    name <- response_name(object, response)
    if (is.data.frame(y)) y[] <- lapply(y, convert, name) else y <- convert(y, name)
    return(as_numbers(y, "y"))
  }
  y <- as_points(y, names(object$y))
  if (is.data.frame(y) && ncol(y) == ncol(object$y)) y[] <- Map(convert, y, names(object$y))
  as_numbers(y, "y")
}

# An ordered response counts its levels from 1. Numbers are such ranks already, unless they are
# `observed` values of a response whose levels are numerals.
as_ranks <- function(values, object, name, observed = FALSE) {
  levels <- unlist(object$response_levels[match(name, names(object$y))])
  by_label <- !is.numeric(values) || (observed && all(grepl("^-?[0-9.]+$", levels)))
  if (length(levels) == 0 || !by_label) {
    return(if (is.logical(values)) values + 0 else values)
  }
  ranks <- match(as.character(values), levels)
  if (length(unknown <- values[is.na(ranks) & !is.na(values)]) > 0) {
    abort("'", name, "' has '", unknown[1], "', but its levels at fit were ", toString(levels), ".")
  }
  structure(ranks, dim = dim(values))
}

as_points <- function(y, responses) {
  if (is.null(dim(y))) y <- t(y)
  if (length(dim(y)) == 2 && any(responses %in% colnames(y))) {
    y <- as.data.frame(y)
    require_columns(responses, y, "y")
    y <- y[responses]
  }
  y
}

# The response in `newdata`, or else in the training rows: a vector, or a matrix of several.
# A Surv() stays one.
observed_responses <- function(object, newdata, response) {
  observed <- if (is.null(newdata)) {
    join_columns(training_values(object, "responses"))
  } else {
    build(recipe_of(object), "responses", newdata)
  }
  if (is_surv(observed[[1]])) {
    return(observed[[1]])
  }
  # A loaded model knows the name of the times, but not which column tells the events.
  if (is_censored(object)) {
    abort("The model's response is censored; give the new one as y = Surv(time, status).")
  }
  observed[] <- Map(as_ranks, observed, list(object), names(observed), !is.null(newdata))
  joint <- is_joint(object, response)
  if (joint) as.matrix(observed) else observed[[response_name(object, response)]]
}
