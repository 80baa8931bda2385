# A recipe turns a user's data frame into covariates and responses, the same way at fitting and at
# prediction. Unlike model.matrix() it leaves factors whole and keeps missing values.

read_formula <- function(formula, data, reserved = NULL) {
  check_unique(names(data), "`data`")
  left <- formula[[2]]
  terms <- stats::terms(formula, data = data[setdiff(names(data), reserved)])
  if (!is.null(attr(terms, "offset"))) {
    abort("A density has no offset(); subtract it from the response, as in I(y - o) ~ x.")
  }
  # A forest finds interactions itself, so a:b and a * b only say which variables to use.
  factors <- attr(terms, "factors")
  used <- if (length(factors) > 0) setdiff(which(rowSums(factors) > 0), 1)
  if (length(used) == 0) {
    abort("`formula` has no covariates.")
  }
  several <- is.call(left) && identical(left[[1]], quote(cbind))
  recipe <- list(
    covariates = label(as.list(attr(terms, "variables"))[-1][used]),
    responses = label(if (several) as.list(left)[-1] else list(left)),
    environment = environment(formula)
  )
  remember_training(recipe, data)
}

# The recipe of a model whose covariates and responses are plain columns.
plain_recipe <- function(covariates, responses) {
  symbols <- function(names) sapply(names, as.name, simplify = FALSE)
  list(
    covariates = symbols(covariates), responses = symbols(responses),
    columns = c(covariates, responses), environment = baseenv()
  )
}

label <- function(expressions) {
  labels <- vapply(expressions, deparse1, "")
  given <- if (is.null(names(expressions))) labels else names(expressions)
  stats::setNames(expressions, ifelse(nzchar(given), given, labels))
}

variables <- function(expressions) {
  unique(unlist(lapply(expressions, all.vars)))
}

remember_training <- function(recipe, data) {
  # Terms such as scale(v) and poly(v, 2) must reuse their training constants.
  recipe$covariates <- lapply(recipe$covariates, function(term) {
    stats::makepredictcall(evaluate(term, data, recipe$environment), term)
  })
  # Whatever varies by row must come from new data, never from a namesake in the workspace.
  by_row <- function(name) {
    name %in% names(data) || NROW(get0(name, recipe$environment)) == nrow(data)
  }
  recipe$columns <- Filter(by_row, variables(c(recipe$covariates, recipe$responses)))
  recipe
}

evaluate <- function(term, data, environment) {
  tryCatch(eval(term, data, environment), error = function(error) {
    unknown <- Filter(function(name) !exists(name, environment), all.vars(term))
    require_columns(unknown, data, "data")
    abort("Cannot evaluate ", deparse1(term), ": ", conditionMessage(error))
  })
}

# `part` is "covariates" or "responses". A term with several columns gives one column for each.
build <- function(recipe, part, data, argument = "newdata") {
  terms <- recipe[[part]]
  if (argument == "newdata") {
    require_columns(intersect(variables(terms), recipe$columns), data, argument)
  }
  columns <- Map(function(term, name) {
    value <- evaluate(term, data, recipe$environment)
    if (is.function(value)) require_columns(name, data, argument)
    if (NROW(value) != nrow(data)) {
      abort("'", name, "' has ", NROW(value), " values for ", nrow(data), " rows.")
    }
    split_columns(value, name)
  }, terms, names(terms))
  list2DF(do.call(c, unname(columns)))
}

split_columns <- function(value, name) {
  if (length(dim(value)) != 2) {
    return(stats::setNames(list(value), name))
  }
  suffixes <- if (is.null(colnames(value))) seq_len(ncol(value)) else colnames(value)
  columns <- lapply(seq_len(ncol(value)), function(j) value[, j, drop = TRUE])
  stats::setNames(columns, if (ncol(value) == 1) name else paste(name, suffixes, sep = "."))
}

# New data in the user's own columns.
read_newdata <- function(object, newdata) {
  as_frame(newdata, "newdata", covariate_columns(object))
}

covariate_columns <- function(object) {
  intersect(variables(object$recipe$covariates), object$recipe$columns)
}

# Without `data`, a formula takes its variables from where it was written.
formula_data <- function(formula, data) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("`formula` needs a response and covariates, as in y ~ x1 + x2.")
  }
  if (!is.null(data)) {
    return(as_frame(data, "data"))
  }
  found <- mget(all.vars(formula), environment(formula), ifnotfound = list(NULL), inherits = TRUE)
  rows <- NROW(evaluate(formula[[2]], NULL, environment(formula)))
  found <- Filter(function(value) !is.function(value) && NROW(value) == rows, found)
  structure(found, class = "data.frame", row.names = seq_len(rows))
}

# The boundary and the baselines keep their training data, and are fitted again after readRDS().
read_training <- function(formula, data) {
  data <- formula_data(formula, data)
  recipe <- read_formula(formula, data)
  list(
    recipe = recipe, x = build(recipe, "covariates", data, "data"),
    y = build(recipe, "responses", data, "data"), cache = new_cache()
  )
}

new_covariates <- function(object, newdata) {
  if (is.null(newdata)) {
    return(object$x)
  }
  build(object$recipe, "covariates", read_newdata(object, newdata))
}
