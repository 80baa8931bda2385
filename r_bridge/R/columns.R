# Columns whose class hides what their values mean.

is_duration <- function(x) {
  inherits(x, "difftime")
}

# SPSS's declared missing values become NA, whether or not haven is loaded.
read_column <- function(x) {
  # Without its methods, taking rows of an integer64 leaves meaningless doubles.
  if (inherits(x, "integer64") && !requireNamespace("bit64", quietly = TRUE)) {
    abort("A column of class integer64 needs the package bit64; install it.")
  }
  # Nor does a Surv keep its type.
  if (is_surv(x)) loadNamespace("survival")
  if (!inherits(x, "haven_labelled_spss")) {
    return(x)
  }
  values <- unclass(x)
  range <- attr(x, "na_range")
  values[values %in% attr(x, "na_values")] <- NA
  if (!is.null(range)) values[which(values >= range[[1]] & values <= range[[2]])] <- NA
  structure(values, class = class(x))
}

without_labels <- function(x) {
  if (inherits(x, "haven_labelled")) as.vector(unclass(read_column(x))) else x
}

plain_numbers <- function(x) {
  if (!inherits(x, "integer64")) {
    return(without_labels(x))
  }
  # bit64 warns of the rounding that every double has.
  structure(suppressWarnings(as.double(read_column(x))), dim = dim(x), dimnames = dimnames(x))
}

# A response as numbers. Durations count in the units that `training` has.
in_units <- function(x, training, name) {
  if (!is_duration(x)) {
    return(plain_numbers(x))
  }
  if (!is_duration(training)) {
    abort(
      "'", name, "' is a duration, but the model knows plain numbers. Convert it to the units ",
      "used at fit, as in as.numeric(x, units = \"days\")."
    )
  }
  structure(as.double(.difftime(unclass(x), units(x)), units = units(training)), dim = dim(x))
}

# A term such as as.numeric(x) reads how a column is stored, so new data is stored as at fit.
like_training <- function(x, training, name) {
  if (is.matrix(training)) {
    return(if (is_surv(training)) x else like_matrix(x, training, name))
  }
  if (is.data.frame(training) || column_kind(training) == "other") {
    return(x)
  }
  if (is.logical(x) && all(is.na(x))) {
    return(training[rep(NA_integer_, length(x))])
  }
  x <- as_kind(x, training, name)
  switch(column_kind(training),
    durations = .difftime(in_units(x, training, name), units(training), class(training)),
    times = .POSIXct(as.double(x), attr(training, "tzone")[1]),
    numbers = like_numbers(x, training),
    x
  )
}

# factor() labels 100000L and 1e5 differently.
like_numbers <- function(x, training) {
  if (is.numeric(x) && !is.object(x) && !is.object(training)) {
    whole <- is.integer(training) && all(x == round(x) & abs(x) < 2^31, na.rm = TRUE)
    storage.mode(x) <- if (whole) "integer" else "double"
  }
  x
}

column_kind <- function(x) {
  kinds <- c(
    text = is.character(x) || is.factor(x), dates = inherits(x, "Date"),
    times = inherits(x, "POSIXt"), durations = is_duration(x),
    numbers = is.numeric(x) || is.logical(x), other = TRUE
  )
  names(which(kinds))[[1]]
}

as_kind <- function(x, training, name) {
  kind <- column_kind(training)
  given <- column_kind(x)
  if (kind == "text") {
    return(if (is.factor(x) && is.factor(training)) x else as.character(x))
  }
  if (given == kind) {
    return(x)
  }
  if (paste(given, "to", kind) == "text to numbers") refuse_thousands(x, training, name)
  read <- switch(paste(given, "to", kind),
    `text to numbers` = suppressWarnings(as.double(as.character(x))),
    `text to dates` = as.Date(as.character(x), "%Y-%m-%d")
  )
  if (is.null(read) || any(is.na(read) & !is.na(x))) {
    abort("'", name, "' held ", kind, " at fit, but now holds ", given, "; convert it.")
  }
  read
}

# as.double() would take the mark in "1.234" for a decimal point.
refuse_thousands <- function(text, training, name) {
  grouped <- grep("^ *-?[1-9][0-9]{0,2}[.][0-9]{3} *$", text, value = TRUE)
  if (length(grouped) > 0 && all(training %% 1 == 0, na.rm = TRUE)) {
    abort(
      "'", name, "' held whole numbers at fit, but now holds text such as '", grouped[[1]],
      "', which may have a thousands separator; convert it."
    )
  }
}

# The columns of a matrix go by name where both have names, and otherwise by position.
like_matrix <- function(x, training, name) {
  wanted <- colnames(training)
  if (ncol(training) == 1 && is.null(dim(x))) x <- matrix(x)
  if (!is.null(wanted) && !is.null(colnames(x)) && !identical(colnames(x), wanted)) {
    require_columns(wanted, stats::setNames(nm = colnames(x)), name)
    x <- x[, wanted, drop = FALSE]
  }
  if (NCOL(x) != ncol(training)) {
    abort("'", name, "' must be a matrix of ", ncol(training), " columns, as at fit.")
  }
  `colnames<-`(as.matrix(x), wanted)
}
