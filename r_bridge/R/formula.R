# From a formula to the terms that it uses.

read_formula <- function(formula, data, reserved = NULL) {
  check_unique(names(data), "`data`")
  environment <- c(attr(data, "workspace"), environment(formula))[[1]]
  left <- formula[[2]]
  responses <- if (identical(called(left), "cbind")) as.list(left)[-1] else list(left)
  lapply(responses, refuse_special, data, environment)
  written <- read_terms(formula)
  require_variables(Filter(is.name, written$all), data, environment)
  clusters <- Filter(function(term) is_special(term, "cluster", environment), written$used)
  if (length(clusters) > 1 || any(lengths(clusters) != 2)) refuse_several_clusters()
  dot <- setdiff(names(data), c(all.vars(left), reserved, variables(clusters)))
  covariates <- label(expand_dot(formula, written, dot))
  covariates <- covariates[!names(covariates) %in% names(label(c(left, clusters)))]
  if (length(covariates) == 0) abort("`formula` has no covariates.")
  lapply(Filter(is.call, covariates), refuse_special, data, environment)
  recipe <- list(
    covariates = covariates, responses = label(responses), environment = environment,
    formula = formula, cluster_term = if (length(clusters) == 1) clusters[[1]]
  )
  remember_training(recipe, data)
}

# A forest finds interactions itself, so a:b and a * b only say which variables to use.
read_terms <- function(formula, columns = NULL) {
  data <- if (length(columns) > 0) list2DF(sapply(columns, function(name) NA, simplify = FALSE))
  # terms() warns of its own bookkeeping when a variable is subtracted that the dot does not hold.
  terms <- tryCatch(
    suppressWarnings(stats::terms(formula, data = data, allowDotAsName = is.null(data))),
    error = function(error) abort("Cannot read `formula`: ", conditionMessage(error), ".")
  )
  all <- as.list(attr(terms, "variables"))[-1]
  factors <- attr(terms, "factors")
  used <- c(if (length(factors) > 0) which(rowSums(factors) > 0), attr(terms, "offset"))
  list(all = all[-1], used = all[setdiff(used, 1)])
}

# terms() needs memory in the square of the columns, so one stands in for all that go unnamed.
expand_dot <- function(formula, written, columns) {
  position <- match(".", vapply(written$all, deparse1, ""))
  if (is.na(position)) {
    return(written$used)
  }
  unnamed <- setdiff(columns, all.vars(formula))
  used <- names(label(read_terms(formula, setdiff(columns, unnamed[-1]))$used))
  if (isTRUE(unnamed[1] %in% used)) used <- c(used, unnamed)
  ordered <- label(append(written$all[-position], lapply(columns, as.name), position - 1))
  unname(ordered[names(ordered) %in% used & !duplicated(ordered)])
}

label <- function(expressions) {
  labels <- vapply(expressions, function(term) {
    if (is.name(term)) as.character(term) else deparse1(term)
  }, "")
  given <- if (is.null(names(expressions))) labels else names(expressions)
  stats::setNames(expressions, ifelse(nzchar(given), given, labels))
}

# The name of the function that a term calls, without its package; "" if there is none.
called <- function(term) {
  head <- if (is.call(term)) term[[1]]
  if (is.call(head) && called(head) %in% c("::", ":::")) head <- head[[3]]
  if (is.name(head)) as.character(head) else ""
}

callee <- function(term, environment) {
  if (is.call(term) && is.name(term[[1]])) {
    get0(called(term), environment, mode = "function")
  } else if (nzchar(called(term))) {
    attempt(term[[1]], NULL, environment)
  }
}

# Unlike all.vars(), this leaves out the `b` of a$b and the arguments of a function.
variables <- function(expressions) {
  read <- function(term) {
    if (!is.call(term)) {
      return(if (is.name(term)) as.character(term))
    }
    parts <- as.list(term)
    switch(if (is.name(term[[1]])) called(term) else "",
      `::` = , `:::` = NULL,
      `$` = , `@` = read(term[[2]]),
      `function` = setdiff(variables(c(as.list(term[[2]]), parts[3])), names(term[[2]])),
      variables(if (is.name(term[[1]])) parts[-1] else parts)
    )
  }
  setdiff(as.character(unlist(lapply(expressions, read), use.names = FALSE)), "")
}

require_variables <- function(terms, data, environment) {
  outside <- setdiff(variables(terms), c(".", names(data)))
  require_columns(Filter(function(name) !exists(name, environment), outside), data, "data")
}

is_formula_text <- function(x) {
  is.character(x) && is_scalar(x) && grepl("~", x, fixed = TRUE)
}

# The attribute "workspace" tells where to find what is no column, if not beside the formula.
formula_data <- function(formula, data) {
  if (!inherits(formula, "formula") || length(formula) != 3) {
    abort("`formula` needs a response and covariates, as in y ~ x1 + x2.")
  }
  names <- all.vars(formula)
  if (is.null(data)) {
    return(gather_variables(formula, environment(formula), names))
  }
  if (is.environment(data)) {
    return(gather_variables(formula, data, union(names, ls(data))))
  }
  if (is_ragged(data) && !"." %in% names) {
    data <- spread_matrices(data, names)
    return(gather_variables(formula, list2env(data, parent = environment(formula)), names(data)))
  }
  spread_matrices(as_frame(data, "data"), names)
}

# A list may hold constants beside its variables, as in list(y = y, x = x, degree = 2).
is_ragged <- function(data) {
  is.list(data) && !is.object(data) && !is.null(names(data)) && all(nzchar(names(data))) &&
    length(unique(vapply(data, NROW, 1))) > 1
}

gather_variables <- function(formula, place, names) {
  refuse_special(formula[[2]], NULL, place)
  found <- mget(names, place, ifnotfound = list(NULL), inherits = TRUE)
  response <- evaluate(formula[[2]], NULL, place)
  found <- Filter(function(value) !is.function(value) && NROW(value) == NROW(response), found)
  labels <- if (is.null(dim(response))) names(response) else rownames(response)
  if (is.null(labels) || anyNA(labels) || anyDuplicated(labels)) labels <- seq_len(NROW(response))
  frame <- as_frame(structure(found, class = "data.frame", row.names = labels), "data")
  structure(frame, workspace = place)
}

# The boundary and the baselines keep their training data, and are fitted again after readRDS().
read_training <- function(formula, data) {
  data <- formula_data(formula, data)
  recipe <- read_formula(formula, data)
  if (!is.null(recipe$cluster_term)) abort("Only density_forest() has clusters; drop cluster().")
  y <- build(recipe, "responses", data, "data")
  if (any(vapply(y, is_surv, TRUE))) abort("Only density_forest() takes a censored response.")
  list(recipe = recipe, x = build(recipe, "covariates", data, "data"), y = y, cache = new_cache())
}

new_covariates <- function(object, newdata) {
  if (is.null(newdata)) {
    return(object$x)
  }
  build(object$recipe, "covariates", read_newdata(object, newdata))
}
