# Which rows are used, and with what weights and clusters.

# The weights, clusters and subset among a method's `arguments`, and the columns they reserve.
read_extras <- function(arguments, data, caller) {
  read <- function(name) {
    term <- eval(call("substitute", as.name(name)), arguments)
    # Data first, as in lm(); otherwise an ordinary argument, so that wrappers can pass it on.
    in_data <- any(all.vars(term) %in% names(data))
    value <- if (in_data) evaluate(term, data, caller) else get(name, arguments)
    list(value = value, column = if (in_data && is.name(term)) as.character(term))
  }
  by_row <- function(name) {
    found <- read(name)
    if (is.character(found$value) && length(found$value) == 1) {
      require_columns(found$value, data, "data")
      found <- list(value = data[[found$value]], column = found$value)
    }
    if (!is.null(found$value)) check_length(found$value, name, data)
    found
  }
  weights <- by_row("weights")
  clusters <- by_row("clusters")
  subset <- read("subset")$value
  if (is.logical(subset)) check_length(subset, "subset", data)
  list(
    weights = weights$value, clusters = clusters$value, subset = subset,
    reserved = c(weights$column, clusters$column)
  )
}

check_length <- function(value, name, data) {
  if (length(value) != nrow(data)) {
    abort("`", name, "` has ", length(value), " values for ", nrow(data), " rows.")
  }
}

keep_rows <- function(responses, subset, na.action) {
  rows <- seq_len(nrow(responses))
  if (!is.null(subset)) {
    rows <- rows[if (is.logical(subset)) which(subset) else subset]
    if (anyNA(rows)) abort("`subset` must be logical, or numbers of rows that exist.")
  }
  chosen <- responses[rows, , drop = FALSE]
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

# Under na.exclude(), out-of-bag results get a row of NA wherever the response was missing.
restore_rows <- function(value, object, newdata) {
  if (!is.null(newdata) || !inherits(object$na.action, "exclude")) {
    return(value)
  }
  index <- unname(stats::napredict(object$na.action, seq_len(nrow(object$y))))
  if (is.data.frame(value)) {
    value$row <- match(value$row, index)
    return(value)
  }
  others <- rep(list(TRUE), max(length(dim(value)) - 1, 0))
  do.call(`[`, c(list(value, index), others, drop = FALSE))
}
