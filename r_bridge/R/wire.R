# Values cross to Python as raw buffers, scalars and lists, and become Arrow arrays there.
# reticulate's own conversions lose NA, and its older releases cannot read NumPy 2.
# The other half of this format is pygrfdens/r/_wire.py.

# Lists and plain scalars cross as they are. Wrap a vector in I() to keep it a vector at length 1.
pack <- function(x, name = "value") {
  if (is.data.frame(x)) {
    columns <- unname(Map(pack_vector, x, names(x)))
    list(.wire = "table", names = pack_text(names(x), "names"), columns = columns)
  } else if (is.array(x)) {
    list(.wire = "array", values = writeBin(as.double(x), raw()), shape = as.list(dim(x)))
  } else if (inherits(x, c("python.builtin.object", "function", "NULL", "raw"))) {
    x
  } else if (is.list(x) && !is.object(x)) {
    Map(pack, x, if (is.null(names(x))) rep(name, length(x)) else names(x))
  } else if (is_scalar(x)) {
    if (is.character(x)) enc2utf8(x) else x
  } else {
    pack_vector(x, name)
  }
}

is_scalar <- function(x) {
  is.atomic(x) && length(x) == 1 && !is.object(x) && is.null(dim(x)) && !is.na(x)
}

pack_vector <- function(x, name) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  classes <- c("factor", "Date", "POSIXct", "difftime", "integer64")
  kind <- c(intersect(classes, class(x)), typeof(x))[[1]]
  if (kind == "factor" && anyNA(levels(x))) x <- factor(x, levels(x))
  values <- switch(kind,
    double = , Date = , POSIXct = , integer64 = writeBin(as.double(unclass(x)), raw()),
    integer = , logical = , factor = writeBin(as.integer(x), raw()),
    difftime = writeBin(as.double(x, units = "secs"), raw()),
    character = pack_text(x, name),
    abort("'", name, "' is of type ", kind, "; make it numbers, text, a factor or times.")
  )
  missing <- if (kind == "double") is.na(x) & !is.nan(x) else is.na(x)
  list(
    .wire = "vector", name = enc2utf8(name), kind = kind, values = values,
    missing = as.raw(missing), levels = pack_text(levels(x), name), ordered = is.ordered(x),
    zone = c(attr(x, "tzone"), "")[[1]]
  )
}

pack_text <- function(x, name) {
  x <- as.character(x)
  invalid <- sum(!validEnc(x) | Encoding(x) == "bytes")
  if (invalid > 0) {
    abort("'", name, "' has ", invalid, " strings of unknown encoding; convert them with iconv().")
  }
  # In the C locale enc2utf8() would mangle unmarked text that is UTF-8 already.
  convert <- Encoding(x) == "latin1" | !validUTF8(x)
  x[convert] <- enc2utf8(x[convert])
  writeBin(x, raw(), useBytes = TRUE)
}

unpack <- function(x) {
  if (!is.list(x)) {
    return(x)
  }
  switch(c(x[[".wire"]], "list")[[1]],
    vector = unpack_vector(x),
    table = list2DF(stats::setNames(lapply(x$columns, unpack_vector), unpack_text(x$names))),
    array = array(readBin(x$values, "double", prod(x$shape)), x$shape),
    list = lapply(x, unpack)
  )
}

unpack_vector <- function(x) {
  values <- switch(x$kind,
    character = unpack_text(x$values),
    integer = , logical = , factor = readBin(x$values, "integer", length(x$missing)),
    readBin(x$values, "double", length(x$missing))
  )
  values[as.logical(x$missing)] <- NA
  switch(x$kind,
    logical = as.logical(values),
    factor = structure(values,
      levels = unpack_text(x$levels), class = c(if (x$ordered) "ordered", "factor")
    ),
    Date = .Date(values),
    POSIXct = .POSIXct(values, x$zone),
    difftime = .difftime(values, "secs"),
    values
  )
}

unpack_text <- function(buffer) {
  text <- readBin(buffer, "character", sum(buffer == as.raw(0)))
  Encoding(text) <- "UTF-8"
  text
}
