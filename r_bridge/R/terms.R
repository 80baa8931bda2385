# A row's covariates must not depend on which other rows come with it. So whatever a term learns
# from the training rows is written into it, and the result is tried on rows taken one at a time.

# Returns the `term` to use, whether it is `rowwise`, and training `inputs` with their `value`:
# a few rows to check it by later, or all if the term is not rowwise.
record_term <- function(term, name, data, environment) {
  require_variables(if (is.name(term)) list(term), data, environment)
  inputs <- term_inputs(term, data)
  data[names(inputs)] <- inputs
  value <- suppressWarnings(evaluate(term, data, environment))
  check_value(value, name, data)
  rows <- test_rows(c(inputs, list(value)), nrow(data))
  for (version in c("labels", "codes", "written")) {
    candidate <- if (version == "written") term else freeze(term, inputs, environment, version)
    if (is_rowwise(candidate, value, inputs, rows, environment)) {
      inputs <- inputs[intersect(names(inputs), variables(list(candidate)))]
      return(list(
        term = candidate, rowwise = TRUE, inputs = take_rows(inputs, rows),
        value = take_rows(value, rows), makes_gaps = any(newly_missing(value, inputs))
      ))
    }
  }
  list(term = term, rowwise = FALSE, inputs = inputs, value = value)
}

# Arithmetic misreads integer64 and labelled columns, but their labels need the class.
term_inputs <- function(term, data) {
  inputs <- data[intersect(variables(list(term)), names(data))]
  labelling <- c("factor", "as.factor", "as.character", "paste", "paste0", "interaction")
  if (!called(term) %in% labelling && !any(c("as_factor", "to_factor") %in% all.names(term))) {
    inputs[] <- lapply(inputs, plain_numbers)
  }
  inputs
}

# `new` tells new rows from the training ones.
replay_term <- function(record, name, data, environment, new) {
  inputs <- term_inputs(record$term, data[intersect(names(record$inputs), names(data))])
  if (!new) {
    return(if (record$rowwise) evaluate(record$term, inputs, environment) else record$value)
  }
  inputs[] <- Map(like_training, inputs, record$inputs[names(inputs)], names(inputs))
  if (!record$rowwise) {
    require_training_rows(record, name, inputs)
    return(record$value)
  }
  if (nrow(data) == 0) {
    return(take_rows(record$value, integer()))
  }
  check_recorded_rows(record, name, environment)
  value <- evaluate_rows(record$term, inputs, environment, evaluate, record$inputs)
  if (!record$makes_gaps) warn_of_missing(value, inputs, name)
  value
}

require_training_rows <- function(record, name, inputs) {
  same <- length(inputs) > 0 && all(mapply(same_values, inputs, record$inputs[names(inputs)]))
  if (!same || isTRUE(record$lost)) {
    abort(
      "The term ", name, " cannot be computed for new rows, as its value in one row does not ",
      "follow from that row alone. Make it a column of the data, and fit again."
    )
  }
}

# What could not be kept, such as an option or the time zone, shows in the recorded rows.
check_recorded_rows <- function(record, name, environment) {
  again <- evaluate_rows(record$term, record$inputs, environment, attempt)
  if (isTRUE(record$lost) || (!is.null(again) && !same_values(again, record$value))) {
    abort(
      "The term ", name, " no longer gives the values that it gave at fit, as something that it ",
      "reads has changed. Make it a column of the data, and fit again."
    )
  }
}

warn_of_missing <- function(value, inputs, name) {
  gaps <- which(newly_missing(value, inputs))
  if (length(gaps) > 0) {
    first <- vapply(take_rows(inputs, gaps[[1]]), function(values) toString(format(values)), "")
    warn(
      "The term ", name, " is NA in ", length(gaps), " row(s) whose variables are known, such as ",
      toString(paste(names(inputs), "=", first)), "; it is treated as missing there."
    )
  }
}

newly_missing <- function(value, inputs) {
  has_missing(value) & !has_missing(inputs)
}

has_missing <- function(x) {
  if (is.data.frame(x)) {
    return(Reduce(`|`, lapply(x, has_missing), logical(nrow(x))))
  }
  if (length(dim(x)) == 2) rowSums(is.na(unclass(x))) > 0 else is.na(x)
}

# ns() fails if every row has a missing value, and is then given the `spare` rows too.
# A lone row goes in twice, since X[, 1:2] and poly(a, b) take a single row for something else.
evaluate_rows <- function(term, inputs, environment, how, spare = NULL) {
  count <- nrow(inputs)
  if (count == 1) inputs <- take_rows(inputs, c(1, 1))
  if (all(has_missing(inputs)) && is.null(attempt(term, inputs, environment))) {
    inputs <- rbind(inputs, spare)
  }
  value <- how(term, inputs, environment)
  padded <- nrow(inputs) > count && NROW(value) == nrow(inputs)
  if (padded) take_rows(value, seq_len(count)) else value
}

# New data may hold a factor with other levels, or as text.
is_rowwise <- function(term, value, inputs, rows, environment) {
  spare <- take_rows(inputs, rows)
  holds <- function(rows, recode) {
    few <- take_rows(inputs, rows)
    few[] <- lapply(few, function(values) if (is.factor(values)) recode(values) else values)
    same_values(evaluate_rows(term, few, environment, attempt, spare), take_rows(value, rows))
  }
  same_values(attempt(term, inputs, environment), value) && holds(rev(rows), as.character) &&
    is.null(Find(function(row) !holds(row, droplevels), rows))
}

# The rows in which dependence on other rows would show: extreme, missing and distinct values.
test_rows <- function(columns, count) {
  candidates <- function(values) {
    if (is.matrix(values) && ncol(values) > 0) values <- values[, 1]
    if (!is.atomic(values) || length(values) != count) {
      return(NULL)
    }
    numbers <- if (is.numeric(unclass(values))) as.vector(unclass(values))
    first <- which(!duplicated(values))
    c(which.min(numbers), which.max(numbers), which(is.na(values))[1], utils::head(first, 6))
  }
  spread <- round(seq(1, count, length.out = min(count, 5)))
  setdiff(c(spread, unlist(lapply(columns, candidates), use.names = FALSE)), NA)
}

comparable <- function(x) {
  if (is_duration(x)) x <- as.double(x, units = "secs")
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  x <- as.vector(if (is.factor(x) || is.list(x)) as.matrix(x) else unclass(plain_numbers(x)))
  # ifelse() takes its type from the rows that it is given.
  if (is.logical(x) || all(is.na(x))) as.double(x) else x
}

same_values <- function(a, b, tolerance = 1e-8) {
  a <- comparable(a)
  b <- comparable(b)
  if (!is.numeric(a) || !is.numeric(b) || length(a) != length(b)) {
    return(identical(a, b))
  }
  size <- pmax(abs(b), 1e-4 * max(abs(b[is.finite(b)]), 0))
  close <- a == b | (is.finite(b) & abs(as.double(a) - b) <= tolerance * size + 1e-14)
  all(is.na(a) == is.na(b)) && all(close, na.rm = TRUE)
}

take_rows <- function(x, rows) {
  if (length(dim(x)) == 2) x[rows, , drop = FALSE] else x[rows]
}
