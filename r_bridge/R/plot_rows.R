# The rows that plots are drawn for, in the user's own variables.

plotted_rows <- function(object, newdata, limit) {
  if (is_population(newdata)) {
    return(read_rows(object, newdata))
  }
  rows <- if (is.null(newdata)) typical_row(object) else read_newdata(object, newdata)
  if (!nrow(rows) %in% seq_len(limit)) {
    abort("`newdata` has ", nrow(rows), " rows; give at least 1 and at most ", limit, ".")
  }
  rows
}

# The forest knows nothing of rows that have no weight or lie outside `parent_node`.
scored_data <- function(object) {
  object$data[object$weights > 0, , drop = FALSE]
}

is_category <- function(values) {
  is.factor(values) || is.character(values) || is.logical(values)
}

# Every value is an observed one, so that terms such as factor(m) still know it.
typical_row <- function(object) {
  data <- scored_data(object)
  row <- data[1, , drop = FALSE]
  for (name in names(Filter(function(values) !is.list(values), data))) {
    values <- data[[name]]
    row[[name]] <- if (is.matrix(values)) {
      t(apply(values, 2, typical_value))
    } else {
      typical_value(values)
    }
  }
  row
}

typical_value <- function(values) {
  known <- values[!is.na(values)]
  if (length(known) == 0) {
    values[1]
  } else if (is_category(values)) {
    known[which.max(tabulate(match(known, known)))]
  } else {
    sort(known)[ceiling(length(known) / 2)]
  }
}

rows_along <- function(object, along, at) {
  choices <- covariate_columns(object)
  along <- choose_one(if (isTRUE(along %in% choices)) along, choices, "along")
  if (length(at) > 0 && (is.null(names(at)) || any(lengths(at) != 1))) {
    abort("`at` must name one value for each variable, as in list(year = 1985).")
  }
  require_columns(names(at), object$data, "data")
  values <- spread_values(scored_data(object)[[along]], along)
  rows <- typical_row(object)
  rows[names(at)] <- as.list(at)
  rows <- rows[rep(1, length(values)), , drop = FALSE]
  rows[[along]] <- values
  rownames(rows) <- NULL
  rows
}

spread_values <- function(values, name) {
  known <- sort(values)
  if (length(known) == 0) abort("'", name, "' has only missing values.")
  if (is_category(values) || length(unique(known)) <= 100) {
    return(distinct(known))
  }
  ends <- known[ceiling(c(0.01, 0.99) * length(known))]
  steps <- seq(0, 1, length.out = 100)
  steps <- if (is_skewed(known)) {
    ends[1] * ((ends[2] / ends[1])^steps - 1)
  } else {
    steps * (ends[2] - ends[1])
  }
  if (is.numeric(known) && all(known == round(known))) steps <- round(steps)
  distinct(ends[1] + steps)
}

# Whether half of the values would crowd into the first sixth of an even axis.
is_skewed <- function(values) {
  if (!is.numeric(values) || min(values) <= 0) {
    return(FALSE)
  }
  at <- stats::quantile(as.double(values), c(0.01, 0.5, 0.99), names = FALSE)
  at[[2]] - at[[1]] < (at[[3]] - at[[1]]) / 6
}

# unique() would drop the class of a duration.
distinct <- function(values) {
  values[!duplicated(values)]
}

# Rows are told apart by the variables in which they differ, if those are few.
row_labels <- function(object, rows) {
  if (is_population(rows)) {
    return("Average")
  }
  shown <- rows[covariate_columns(object)]
  if (nrow(rows) > 1) shown <- Filter(function(values) NROW(unique(values)) > 1, shown)
  if (!ncol(shown) %in% 1:3 || any(vapply(shown, NCOL, 1) > 1)) {
    typical <- identical(rows, typical_row(object))
    return(if (typical) "Typical row" else paste("Row", rownames(rows)))
  }
  parts <- Map(function(name, values) {
    paste(name, "=", format(values, digits = 4, trim = TRUE, justify = "none"))
  }, names(shown), shown)
  do.call(paste, c(unname(parts), sep = ", "))
}
