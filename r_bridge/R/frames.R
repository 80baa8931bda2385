# The forms in which users pass tables, and the checks on their columns.

require_columns <- function(needed, data, argument) {
  check_unique(names(data)[names(data) %in% needed], paste0("`", argument, "`"))
  absent <- setdiff(needed, names(data))
  if (length(absent) > 0) {
    plain <- function(names) gsub("[[:space:]._-]", "", tolower(names))
    near <- names(data)[match(plain(absent), plain(names(data)))]
    hints <- ifelse(is.na(near), "", paste0(" (did you mean '", near, "'?)"))
    abort("`", argument, "` has no column ", toString(paste0("'", absent, "'", hints)), ".")
  }
}

check_unique <- function(names, where) {
  if (anyDuplicated(names)) {
    abort(where, " has several columns named '", names[anyDuplicated(names)], "'; rename them.")
  }
}

# A data frame, a matrix, a named list, or a named vector for one row, as a plain data frame.
# `positional` names the columns of input that has no names.
as_frame <- function(x, argument, positional = NULL) {
  if (inherits(x, "Matrix")) x <- Matrix::as.matrix(x)
  frame <- if (is.data.frame(x)) as.data.frame(x) else make_frame(x, argument, positional)
  classed <- vapply(frame, is.object, TRUE)
  if (any(classed)) frame[classed] <- lapply(frame[classed], read_column)
  frame
}

make_frame <- function(x, argument, positional) {
  if (is.atomic(x) && length(x) > 0 && length(dim(x)) <= 2) {
    x <- name_columns(x, argument, positional)
  }
  if (is.matrix(x)) {
    return(as.data.frame(x))
  }
  if (!is.list(x) || is.null(names(x))) {
    abort("`", argument, "` must be a data frame, a matrix or a named list.")
  }
  sizes <- vapply(x, NROW, 1)
  if (!all(sizes %in% c(1, max(sizes)))) {
    abort("The columns of `", argument, "` have unequal lengths: ", toString(sizes), ".")
  }
  # A matrix stays one variable, as in lm().
  whole <- vapply(x, function(values) length(dim(values)) == 2, TRUE)
  frame <- data.frame(replace(x, whole, list(logical(max(sizes)))), check.names = FALSE)
  for (i in which(whole)) frame[[i]] <- take_rows(x[[i]], rep_len(seq_len(sizes[[i]]), max(sizes)))
  frame
}

# A matrix `X` also answers to the names that data.frame() gives its columns, such as `X.a`.
spread_matrices <- function(data, needed) {
  absent <- setdiff(needed, names(data))
  for (name in if (length(absent) > 0) names(Filter(function(x) length(dim(x)) == 2, data))) {
    columns <- split_columns(data[[name]], name)
    for (wanted in intersect(absent, names(columns))) data[[wanted]] <- columns[[wanted]]
  }
  data
}

name_columns <- function(x, argument, positional) {
  if (!is.matrix(x)) {
    if (length(positional) == 1 && !identical(names(x), positional)) {
      return(stats::setNames(list(unname(x)), positional))
    }
    x <- t(x)
  }
  if (is.null(colnames(x))) {
    if (ncol(x) != length(positional)) {
      abort("`", argument, "` has ", ncol(x), " unnamed columns; pass a data frame with names.")
    }
    colnames(x) <- positional
  }
  x
}

# One table for the x/y form, and the names of its response columns.
join_response <- function(data, y) {
  check_unique(names(data), "`x`")
  if (is.character(y) && length(y) <= 3) {
    require_columns(y, data, "x")
    return(list(data = data, responses = y))
  }
  refuse_special_value(y, "y")
  if (is_surv(y)) y <- list(y = y)
  y <- as_frame(y, "y", if (NCOL(y) == 1) "y" else paste0("y", seq_len(NCOL(y))))
  if (nrow(y) != nrow(data)) abort("`y` has ", nrow(y), " rows, but `x` has ", nrow(data), ".")
  responses <- utils::tail(make.unique(c(names(data), names(y))), ncol(y))
  data[responses] <- y
  list(data = data, responses = responses)
}
