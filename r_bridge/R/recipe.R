# A recipe turns a user's data frame into covariates and responses, the same way at fitting and at
# prediction. Unlike model.matrix() it leaves factors whole and keeps missing values. It holds:
#   covariates, responses  named terms, with what they learnt from the training rows written in
#   records                for each term that is more than a plain column: see record_term()
#   columns                the variables that vary by row
#   environment            the constants and functions that the terms use
#   formula, cluster_term  as the user wrote them

recipe_parts <- c("covariates", "responses")

# The recipe of a model whose covariates and responses are plain columns.
plain_recipe <- function(covariates, responses) {
  symbols <- function(names) sapply(names, as.name, simplify = FALSE)
  list(
    covariates = symbols(covariates), responses = symbols(responses),
    columns = c(covariates, responses), environment = baseenv()
  )
}

remember_training <- function(recipe, data, record = record_term) {
  workspace <- recipe$environment
  written <- recipe[recipe_parts]
  recipe[recipe_parts] <- lapply(written, lapply, name_indirect, data, workspace)
  terms <- c(recipe$covariates, recipe$responses)
  data <- add_workspace_columns(data, variables(terms), workspace)
  recipe$columns <- intersect(variables(terms), names(data))
  recipe$environment <- keep_workspace(Filter(is.call, terms), workspace, recipe$columns)
  recipe$records <- list()
  for (part in recipe_parts) {
    columns <- plain_columns(recipe[[part]], data)
    shaped <- vapply(columns, function(values) {
      is.null(values) || is.matrix(values) || (part == "responses" && is_duration(values))
    }, TRUE)
    for (i in which(shaped)) {
      name <- names(recipe[[part]])[[i]]
      kept <- record(recipe[[part]][[i]], name, data, recipe$environment)
      if (is.null(kept)) next
      recipe[[part]][[i]] <- kept$term
      recipe$records[[part]][[name]] <- c(kept, list(written = written[[part]][[i]]))
    }
  }
  # A variable that was only summarised is needed no more.
  recipe$columns <- intersect(recipe$columns, variables(c(recipe$covariates, recipe$responses)))
  recipe
}

# Whatever varies by row must come from new data, never from a namesake in the workspace.
add_workspace_columns <- function(data, names, workspace) {
  for (name in setdiff(names, names(data))) {
    value <- attempt(as.name(name), NULL, workspace)
    by_row <- !is.null(value) && !is.function(value) && NROW(value) == nrow(data)
    if (by_row) data[[name]] <- read_column(value)
  }
  data
}

# get(name) and eval(code), as loops over columns have them, become what they stand for.
name_indirect <- function(term, data, workspace) {
  if (!is.call(term) || called(term) == "function") {
    return(term)
  }
  if (called(term) %in% c("get", "eval") && length(term) == 2) {
    return(indirect_target(term, attempt(term[[2]], data, workspace)))
  }
  as.call(lapply(as.list(term), name_indirect, data, workspace))
}

indirect_target <- function(term, meant) {
  if (is.expression(meant) && length(meant) == 1) meant <- meant[[1]]
  if (called(term) == "get" && is_scalar(meant)) meant <- as.name(meant)
  if (is.language(meant)) meant else term
}

# For each term the column that it names, or NULL. One match() serves thousands of columns.
plain_columns <- function(terms, data) {
  name <- function(term) if (is.name(term)) as.character(term) else NA_character_
  as.list(data)[match(vapply(terms, name, ""), names(data))]
}

evaluate <- function(term, data, environment) {
  tryCatch(eval(term, data, environment), error = function(error) {
    require_variables(list(term), data, environment)
    abort("Cannot evaluate ", deparse1(term), ": ", conditionMessage(error))
  })
}

# The value of a term, without its warnings; NULL if it has none.
attempt <- function(term, data, environment) {
  tryCatch(suppressWarnings(eval(term, data, environment)), error = function(error) NULL)
}

# `part` is "covariates" or "responses". A term with several columns gives one column for each.
build <- function(recipe, part, data, argument = "newdata") {
  join_columns(term_values(recipe, part, data, argument))
}

join_columns <- function(values) {
  list2DF(do.call(c, unname(Map(split_columns, values, names(values)))))
}

term_values <- function(recipe, part, data, argument = "newdata") {
  terms <- recipe[[part]]
  records <- recipe$records[[part]]
  if (argument == "data") data <- add_workspace_columns(data, recipe$columns, recipe$environment)
  require_inputs(recipe_columns(recipe, part), records, data, argument)
  Map(function(term, name, value) {
    record <- records[[name]]
    if (!is.null(record)) {
      value <- replay_term(record, name, data, recipe$environment, argument == "newdata")
    } else if (is.null(value)) {
      value <- evaluate(term, data, recipe$environment)
    }
    check_value(value, name, data)
    refuse_special_value(value, name, part == "responses")
    if (part == "responses") in_units(value, record$value, name) else without_labels(value)
  }, terms, names(terms), plain_columns(terms, data))
}

require_inputs <- function(needed, records, data, argument) {
  for (record in records) {
    for (name in setdiff(names(Filter(is.data.frame, record$inputs)), names(data))) {
      abort(
        "The term ", deparse1(record$written), " reads the table '", name, "', not `", argument,
        "`. Write plain column names in the formula, and pass the table as `data`."
      )
    }
  }
  require_columns(needed, data, argument)
}

check_value <- function(value, name, data) {
  if (is.function(value)) require_columns(name, data, "data")
  refuse_special_value(value, name)
  if (NROW(value) != nrow(data)) {
    abort("'", name, "' has ", NROW(value), " values for ", nrow(data), " rows.")
  }
}

split_columns <- function(value, name) {
  if (length(dim(value)) != 2 || is_surv(value)) {
    return(stats::setNames(list(value), name))
  }
  suffixes <- if (is.null(colnames(value))) seq_len(ncol(value)) else colnames(value)
  columns <- lapply(seq_len(ncol(value)), function(j) value[, j, drop = TRUE])
  stats::setNames(columns, if (ncol(value) == 1) name else paste(name, suffixes, sep = "."))
}

# New data in the user's own columns.
read_newdata <- function(object, newdata) {
  if (is_population(newdata)) {
    abort("An average() is for predict(), confint(), simulate(), plot() and contrast(); give rows.")
  }
  spread_matrices(as_frame(newdata, "newdata", covariate_columns(object)), object$recipe$columns)
}

recipe_columns <- function(recipe, part) {
  intersect(variables(recipe[[part]]), recipe$columns)
}

covariate_columns <- function(object) {
  recipe_columns(object$recipe, "covariates")
}

# A fit saved without records gets them from its training variables, once.
recipe_of <- function(object) {
  recipe <- object$recipe
  if (!is.null(recipe$records) || all(vapply(do.call(c, recipe[recipe_parts]), is.name, TRUE))) {
    return(recipe)
  }
  if (is.null(object$cache$recipe)) {
    fitted <- c(python("training_data", handle = forest_handle(object)), object$y)
    object$cache$recipe <- remember_training(recipe, object$data, function(term, name, ...) {
      tryCatch(recover_record(term, name, fitted, ...), grfdens_error = function(error) NULL)
    })
  }
  object$cache$recipe
}

# Rows that were left out, or a changed workspace, can make a term's training values unrecoverable.
recover_record <- function(term, name, fitted, data, environment) {
  record <- record_term(term, name, data, environment)
  columns <- split_columns(replay_term(record, name, data, environment, FALSE), name)
  agrees <- Map(function(now, then) {
    known <- !is.na(then)
    !is.numeric(then) || same_values(as.double(now)[known], then[known], 1e-6)
  }, columns, fitted[names(columns)])
  c(record, lost = !all(unlist(agrees)))
}
