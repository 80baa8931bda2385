# Settings in the form that pygrfdens/r/_settings.py reads. Defaults and ranges are Python's alone.
# Returns the settings, and the functions among the support's bounds, which stay in R.
read_settings <- function(settings, responses) {
  functions <- list()
  keep <- function(bound) {
    functions <<- c(functions, keep_function(bound))
    list(index = length(functions) - 1L)
  }
  read <- function(value, name) {
    if (is.atomic(value) && identical(is.na(value), TRUE)) abort("`", name, "` must not be NA.")
    switch(name,
      support = read_support(value, responses, keep),
      transform = read_transform(value, responses),
      point_masses = read_point_masses(value),
      parent_node = read_box(value),
      max_samples = if (is.numeric(value) && isTRUE(value <= 1)) value + 0 else as_count(value),
      penalty = , min_split_fraction = , mean_features = value,
      as_count(value)
    )
  }
  settings <- Map(read, settings, names(settings))
  list(settings = settings, functions = functions)
}

# Names come before values, as cluster = id cannot be evaluated outside the data.
check_setting_names <- function(given, count) {
  if (length(given) < count || !all(nzchar(given)) || anyNA(given) || anyDuplicated(given)) {
    abort("Name each setting once, as in n_estimators = 500.")
  }
  settings <- setdiff(python("setting_names"), "random_state")
  for (name in setdiff(given, settings)) {
    abort("There is no setting `", name, "`; ", setting_hint(name, settings))
  }
}

setting_hint <- function(name, settings) {
  if (name == "offset") {
    return(offset_cure)
  }
  known <- setdiff(c(settings, names(formals(density_forest.formula))), c(name, "..."))
  synonym <- setting_synonyms[name]
  near <- if (is.na(synonym)) known[utils::adist(name, known) <= 2] else synonym
  if (length(near) > 0) paste0("did you mean `", near[[1]], "`?") else "see ?density_forest."
}

# What Python, ranger, grf and randomForest call our settings.
setting_synonyms <- c(
  random_state = "seed", sample_weight = "weights", case.weights = "weights",
  sample.weights = "weights", id = "clusters", groups = "clusters", random = "clusters",
  num.trees = "n_estimators", ntree = "n_estimators", mtry = "mean_features",
  min.node.size = "min_samples_leaf", min.bucket = "min_samples_leaf",
  nodesize = "min_samples_leaf", sample.fraction = "max_samples", sampsize = "max_samples",
  num.threads = "n_jobs", verbose = "progress"
)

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

read_point_masses <- function(values) {
  if (!identical(values, "none")) plain_numbers(values)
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

# A function may read a factor's codes, so new data gets the levels that `training` has.
evaluate_bounds <- function(functions, data, training = NULL) {
  factors <- if (length(functions) > 0) names(Filter(is.factor, training))
  for (name in intersect(factors, names(data))) {
    labels <- as.character(data[[name]])
    levels <- union(levels(training[[name]]), labels)
    data[[name]] <- factor(labels, levels, ordered = is.ordered(training[[name]]))
  }
  lapply(functions, function(bound) {
    values <- plain_numbers(bound(data))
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
