# Write into a term what it learnt from the training rows: summaries such as mean(x), the constants
# of scale(), poly() and cut(), units of time, and with `version = "codes"` the levels of factors.
freeze <- function(term, inputs, environment, version) {
  if (!is.language(term) || called(term) %in% c("function", "quote", "::", ":::")) {
    return(term)
  }
  value <- attempt(term, inputs, environment)
  if (is.call(term)) {
    if (is_summary(value, nrow(inputs))) {
      return(value)
    }
    term <- fix_arguments(term, value, inputs, environment)
    inner <- if (called(term) %in% c("$", "@")) 2 else seq_along(term)
    term[inner] <- lapply(as.list(term)[inner], freeze, inputs, environment, version)
  }
  if (version == "codes" && is.factor(value)) {
    bquote(base::factor(.(term), .(levels(value)), exclude = NULL, ordered = .(is.ordered(value))))
  } else if (is.call(term) && identical(class(value), "difftime")) {
    bquote(base::`units<-`(.(term), .(units(value))))
  } else {
    term
  }
}

# An empty value is a selection, such as which(x < 0), that new rows may fill.
is_summary <- function(value, rows) {
  length(value) > 0 && !is.language(value) && NROW(value) != rows
}

fix_arguments <- function(term, value, inputs, environment) {
  f <- callee(term, environment)
  calls <- function(...) !is.null(value) && any(vapply(list(...), identical, TRUE, f))
  read <- function(argument) attempt(argument, inputs, environment)
  if (calls(base::cut)) {
    return(fix_cut(match.call(base::cut.default, term), value, read))
  }
  if (calls(base::factor, base::ordered)) {
    return(fix_labels(match.call(base::factor, term), read))
  }
  if (is_surv(value) && called(term) == "Surv") {
    return(fix_status(match.call(survival::Surv, term), value, read))
  }
  # makepredictcall() needs x first and the other arguments by name, and scale() unqualified.
  spline <- inherits(value, "basis") && called(term) %in% c("ns", "bs")
  if (calls(base::scale) || spline) term <- match.call(f, term)
  if (calls(base::scale)) term[[1]] <- quote(scale)
  tryCatch(stats::makepredictcall(value, term), error = function(error) term)
}

fix_labels <- function(term, read) {
  if (!is.null(term$labels) && is.null(term$levels)) term$levels <- levels(factor(read(term$x)))
  term
}

# The outer intervals of cut(x, 3) are left open, as new values may pass the training range.
fix_cut <- function(term, value, read) {
  x <- read(term$x)
  count <- read(term$breaks)
  if (is.numeric(x) && length(count) == 1) {
    ends <- range(x, na.rm = TRUE)
    breaks <- seq.int(ends[[1]], ends[[2]], length.out = as.integer(count + 1))
    term$breaks <- replace(breaks, c(1, length(breaks)), c(-Inf, Inf))
    if (is.factor(value)) term$labels <- levels(value)
  }
  term
}
