abort <- function(...) {
  stop(errorCondition(paste0(...), class = "grfdens_error"))
}

warn <- function(...) {
  warning(warningCondition(paste0(...), class = "grfdens_warning"))
}

# An answer made of several requests about the same rows would repeat their warnings.
warning_once <- function(code) {
  seen <- character()
  withCallingHandlers(code, grfdens_warning = function(condition) {
    if (conditionMessage(condition) %in% seen) tryInvokeRestart("muffleWarning")
    seen <<- c(seen, conditionMessage(condition))
  })
}

# A misspelt argument must not vanish into the dots that S3 methods have to accept.
refuse_dots <- function(...) {
  if (...length() > 0) {
    labels <- c(...names(), character(...length()))[seq_len(...length())]
    ours <- intersect(argument_synonyms[labels], names(formals(sys.function(sys.parent()))))
    abort(
      "Unknown argument: ", toString(ifelse(nzchar(labels), labels, "(unnamed)")),
      if (length(ours) > 0) paste0("; did you mean `", ours[[1]], "`?") else "."
    )
  }
}

# What other packages call our arguments.
argument_synonyms <- c(
  data = "newdata", new_data = "newdata", newx = "newdata", quantiles = "p", probs = "p", tau = "p",
  what = "p", estimate.variance = "se.fit", se_fit = "se.fit", se.fit = "se_fit",
  conf.level = "level", level = "conf.level", type = "of"
)

check_flag <- function(x, name = deparse(substitute(x))) {
  if (!isTRUE(x) && !isFALSE(x)) abort("`", name, "` must be TRUE or FALSE.")
}

# R writes 20 for a count, where Python wants an integer. Python refuses whatever is left.
as_count <- function(x) {
  x <- plain_numbers(x)
  whole <- is.numeric(x) && length(x) == 1 && isTRUE(x == round(x) && abs(x) < 2^31)
  if (whole) as.integer(x) else x
}

as_seed <- function(seed) {
  if (is.null(seed)) {
    return(sample.int(.Machine$integer.max, 1))
  }
  seed <- as_count(seed)
  if (!is.integer(seed) || !isTRUE(seed >= 0)) {
    abort("`seed` must be NULL or one whole number from 0 to ", .Machine$integer.max, ".")
  }
  seed
}

choose_one <- function(x, choices, name) {
  position <- if (is.character(x) && length(x) == 1) pmatch(x, choices) else NA
  if (is.na(position)) abort("`", name, "` must be one of ", quoted(choices), ".")
  choices[[position]]
}

quoted <- function(words) {
  toString(dQuote(words, FALSE))
}

# A vector, matrix or data frame of numbers, as an array that will reach Python as NumPy's.
as_numbers <- function(x, name) {
  if (is.data.frame(x)) {
    x[] <- lapply(x, plain_numbers)
    if (all(vapply(x, is.numeric, TRUE))) x <- data.matrix(x)
  }
  x <- plain_numbers(x)
  if (!is.numeric(x)) abort("`", name, "` must be numeric.")
  as.array(x)
}
