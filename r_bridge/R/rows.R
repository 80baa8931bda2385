# Which rows are used, and with what weights and clusters.

# The weights, clusters and subset among a method's `arguments`, and the columns they reserve.
read_extras <- function(arguments, call, data, caller, formula = NULL) {
  read <- function(name) {
    term <- eval(call("substitute", as.name(name)), arguments)
    # What came through a wrapper's dots was not written in the wrapper.
    passed_on <- is.name(call[[name]]) && grepl("^[.][.][0-9]+$", as.character(call[[name]]))
    place <- if (passed_on && !is.null(formula)) environment(formula) else caller
    # Data first, as in lm(); otherwise an ordinary argument, so that wrappers can pass it on.
    if (any(variables(list(term)) %in% names(data))) {
      return(list(term = term, value = evaluate(term, data, place)))
    }
    list(term = term, value = tryCatch(get(name, arguments), error = function(error) {
      require_variables(list(term), data, place)
      abort("Cannot evaluate `", name, "`: ", conditionMessage(error))
    }))
  }
  weights <- read_by_row(read("weights"), "weights", data)
  clusters <- read_by_row(read("clusters"), "clusters", data)
  list(
    weights = plain_numbers(weights$value), clusters = without_labels(clusters$value),
    subset = read_subset(read("subset")$value, data),
    reserved = c(
      Filter(function(name) identical(data[[name]], weights$value), weights$named),
      id_columns(clusters, data, unnamed = !is.null(formula))
    )
  )
}

# One value for each row, and the columns that were `named` in giving them.
read_by_row <- function(found, name, data) {
  term <- found$term
  value <- found$value
  if (inherits(value, "formula")) {
    term <- formula_side(value, name)
    value <- evaluate(term, data, environment(value))
  } else if (is.character(value) && length(value) == 1) {
    require_columns(value, data, "data")
    term <- as.name(value)
    value <- data[[value]]
  }
  if (name == "clusters" && NCOL(value) > 1) refuse_several_clusters()
  if (is.data.frame(value) && ncol(value) == 1) value <- value[[1]]
  if (!is.null(value)) check_length(value, name, data)
  indexed <- if (called(term) %in% c("[", "[[")) unlist(Filter(is.character, as.list(term)))
  named <- intersect(c(if (is.language(term)) all.vars(term), indexed), names(data))
  list(value = read_column(value), named = named)
}

formula_side <- function(formula, name) {
  if (length(formula) != 2) abort("`", name, "` as a formula has one side, as in ~id.")
  term <- formula[[2]]
  if (name == "clusters" && called(term) %in% c("+", "*", "/", "|")) refuse_several_clusters()
  if (name == "clusters" && called(term) == ":") {
    term <- as.call(c(quote(base::interaction), read_terms(eval(call("~", 1, term)))$used))
  }
  term
}

# The columns that only label the clusters. `week` in clusters = week %/% 4 says more, and stays.
id_columns <- function(clusters, data, unnamed) {
  labels <- clusters$value
  if (length(labels) == 0) {
    return(NULL)
  }
  relabels <- function(values) identical(match(values, values), match(labels, labels))
  equals <- function(values) {
    same <- function(rows) identical(as.character(values[rows]), as.character(labels[rows]))
    is.atomic(values) && same(1) && same(TRUE)
  }
  named <- data[clusters$named]
  # Clusters of one row each would match any continuous column, and any row number.
  if (!anyDuplicated(labels)) {
    return(names(Filter(equals, named)))
  }
  c(names(Filter(relabels, named)), if (unnamed) names(Filter(equals, data)))
}

# cluster(id) in a formula is another spelling of the argument.
read_clusters <- function(recipe, extras, data) {
  if (is.null(recipe$cluster_term)) {
    return(extras$clusters)
  }
  if (!is.null(extras$clusters)) refuse_several_clusters()
  labels <- evaluate(recipe$cluster_term[[2]], data, recipe$environment)
  check_length(labels, "cluster()", data)
  without_labels(labels)
}

check_length <- function(value, name, data) {
  if (length(value) != nrow(data)) {
    abort("`", name, "` has ", length(value), " values for ", nrow(data), " rows.")
  }
}

read_subset <- function(subset, data) {
  rows <- seq_len(nrow(data))
  if (is.null(subset)) {
    return(rows)
  }
  subset <- plain_numbers(subset)
  if (is.logical(subset)) {
    check_length(subset, "subset", data)
    return(unname(which(subset)))
  }
  if (is.character(subset)) subset <- match(subset, rownames(data))
  if (is.numeric(subset) && length(subset) == nrow(data) && all(subset %in% 0:1)) {
    abort("`subset` has zeros and ones, which would be row numbers; write subset = flag == 1.")
  }
  rows <- if (is.numeric(subset)) tryCatch(rows[subset], error = function(error) NA) else NA
  if (anyNA(rows)) abort("`subset` must be logical, or numbers or names of rows that exist.")
  rows
}

keep_rows <- function(responses, data, rows, na.action) {
  chosen <- structure(responses, row.names = attr(data, "row.names"))[rows, , drop = FALSE]
  incomplete <- sum(!stats::complete.cases(chosen))
  if (incomplete == 0 || is.null(na.action)) {
    return(list(rows = rows))
  }
  chosen <- tryCatch(match.fun(na.action)(chosen), error = function(error) {
    abort(
      "The response ", toString(sQuote(names(responses), FALSE)), " is missing in ", incomplete,
      " rows; use na.action = na.omit to drop them (", conditionMessage(error), ")."
    )
  })
  dropped <- attr(chosen, "na.action")
  list(rows = if (is.null(dropped)) rows else rows[-dropped], na.action = dropped)
}
