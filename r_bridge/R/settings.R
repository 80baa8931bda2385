# Settings in the form that pygrfdens/r/_settings.py reads. Defaults and ranges are Python's alone.
# Returns the settings, and the functions among the support's bounds, which stay in R.
read_settings <- function(settings, responses) {
  check_setting_names(settings)
  functions <- list()
  keep <- function(bound) {
    functions <<- c(functions, bound)
    list(index = length(functions) - 1L)
  }
  read <- function(value, name) {
    if (is.atomic(value) && identical(is.na(value), TRUE)) abort("`", name, "` must not be NA.")
    switch(name,
      support = read_support(value, responses, keep),
      transform = read_transform(value, responses),
      parent_node = read_box(value),
      max_samples = if (is.numeric(value) && isTRUE(value <= 1)) value + 0 else as_count(value),
      penalty = , min_split_fraction = , mean_features = value,
      as_count(value)
    )
  }
  settings <- Map(read, settings, names(settings))
  list(settings = settings, functions = functions)
}

check_setting_names <- function(settings) {
  given <- names(settings)
  if (length(settings) > 0 && (is.null(given) || !all(nzchar(given)) || anyDuplicated(given))) {
    abort("Name each setting once, as in n_estimators = 500.")
  }
  known <- c(setdiff(python("setting_names"), "random_state"), "seed", "weights", "clusters")
  for (name in setdiff(given, known)) {
    synonym <- c(random_state = "seed", sample_weight = "weights")[name]
    near <- if (is.na(synonym)) known[utils::adist(name, known) <= 2] else synonym
    hint <- if (length(near) > 0) paste0("did you mean `", near[[1]], "`?")
    abort("There is no setting `", name, "`; ", c(hint, "see ?density_forest.")[[1]])
  }
}

read_support <- function(support, responses, keep) {
  is_whole <- function(x) identical(x, "auto") || (length(x) == 2 && !is.object(x))
  if (identical(support, "auto")) {
    return(support)
  }
  if (is.list(support) && !is.object(support) && any(vapply(support, is_whole, TRUE))) {
    return(lapply(by_response(support, responses, "support"), read_support, NULL, keep))
  }
  if (!is_whole(support)) {
    abort("`support` must be \"auto\" or two bounds, as in c(0, Inf) or list(0, \"max\").")
  }
  support <- as.list(support)
  if (setequal(names(support), c("lower", "upper"))) support <- support[c("lower", "upper")]
  list(lower = read_bound(support[[1]], -Inf, keep), upper = read_bound(support[[2]], Inf, keep))
}

read_bound <- function(bound, open, keep) {
  if (is.function(bound)) {
    keep(bound)
  } else if (inherits(bound, "quadratic_boundary")) {
    if (!is.null(bound$recipe)) {
      abort("In `support`, call quadratic_boundary() without data: the forest fits it.")
    }
    bound$settings
  } else if (is.null(bound) || identical(unname(bound), open) || identical(is.na(bound), TRUE)) {
    NULL
  } else if (is.character(bound) && !anyNA(suppressWarnings(as.double(bound)))) {
    abort("`support` has the number ", bound, " as text; mix kinds with list(), not c().")
  } else if (is_scalar(bound)) {
    bound
  } else {
    abort("A bound in `support` is a number, \"min\", \"max\", a function or quadratic_boundary().")
  }
}

read_transform <- function(transform, responses) {
  if (is.function(transform)) {
    abort("`transform` must be \"log\", \"none\" or \"auto\", not a function.")
  }
  one <- function(x) if (!identical(x, "none")) x
  if (length(transform) > 1) {
    lapply(by_response(as.list(transform), responses, "transform"), one)
  } else {
    one(transform)
  }
}

by_response <- function(values, responses, name) {
  named <- !is.null(names(values))
  if (length(values) != length(responses) || (named && !setequal(names(values), responses))) {
    abort("`", name, "` as a list needs one entry for each response: ", toString(responses), ".")
  }
  unname(if (named) values[responses] else values)
}

read_box <- function(box) {
  if (is.matrix(box)) {
    stats::setNames(lapply(seq_len(nrow(box)), function(i) box[i, ]), rownames(box))
  } else {
    box
  }
}

evaluate_bounds <- function(functions, data) {
  lapply(functions, function(bound) {
    values <- bound(data)
    if (!is.numeric(values) || !length(values) %in% c(1, nrow(data))) {
      abort(
        "A function in `support` must give one number for each of the ", nrow(data),
        " rows, but gave ", length(values), " of class ", class(values)[[1]], "."
      )
    }
    as.array(rep_len(values, nrow(data)))
  })
}

# R's consoles are not terminals, so Python cannot tell by itself that someone is watching.
show_progress <- function(progress) {
  if (identical(progress, "auto") && interactive()) TRUE else progress
}
