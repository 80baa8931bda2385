# Surv() as the response. pygrfdens/r/_surv.py turns it into intervals.

is_surv <- function(x) {
  inherits(x, "Surv")
}

is_censored <- function(object) {
  !is.null(object[["censoring"]])
}

# Surv() reads 1 as an event unless some row has a 2. New rows must keep the training rows' code.
fix_status <- function(term, value, read) {
  argument <- if (is.null(term$event)) "time2" else "event"
  status <- read(term[[argument]])
  if (attr(value, "type") %in% c("right", "left", "counting") && is.numeric(status)) {
    codes <- if (any(status == 2, na.rm = TRUE)) 1:2 else 0:1
    term[[argument]] <- bquote(base::match(.(term[[argument]]), .(codes)) == 2)
  }
  term
}

# The `rows` of the responses as Python's fit takes them.
describe_responses <- function(responses, rows, recipe) {
  if (!any(vapply(responses, is_surv, TRUE))) {
    return(responses[rows, , drop = FALSE])
  }
  if (ncol(responses) > 1) abort("Surv() must be the only response; fit each response by itself.")
  describe_surv(responses[[1]][rows, ], time_name(recipe, attr(responses[[1]], "type")))
}

describe_surv <- function(surv, name = "y") {
  list(matrix = unclass(surv), kind = attr(surv, "type"), name = name)
}

# What plots and tables call the response.
time_name <- function(recipe, type) {
  term <- written_terms(recipe, "responses")[[1]]
  if (called(term) != "Surv") {
    return(names(recipe$responses))
  }
  term <- match.call(survival::Surv, term)
  switch(type, interval = "y", counting = names(label(c(term$time2))), names(label(c(term$time))))
}

# Surv() turns what it cannot read into NA, and na.omit() would then drop those rows.
refuse_invalid_surv <- function(responses, rows, recipe, data) {
  if (!is_surv(responses[[1]])) {
    return(invisible())
  }
  term <- written_terms(recipe, "responses")[[1]]
  inputs <- term_inputs(term, add_workspace_columns(data, recipe$columns, recipe$environment))
  invalid <- rows[newly_missing(responses[[1]], inputs)[rows]]
  refuse <- function(condition) {
    if (length(invalid) > 0 && called(conditionCall(condition)) == "Surv") {
      finding <- sub("[,;] (NA created|converted to NA)$", "", conditionMessage(condition))
      abort(
        deparse1(term), " cannot read ", length(invalid), " row(s), first row ", invalid[[1]], ": ",
        finding, ". ", if (grepl("status", finding, TRUE)) status_cure else "Correct or drop them."
      )
    }
    tryInvokeRestart("muffleWarning")
  }
  withCallingHandlers(eval(term, inputs, recipe$environment), warning = refuse)
}

status_cure <- paste(
  "Competing risks, with a code for each kind of event, are not modelled.",
  "Name the one event, as in Surv(time, status == 2)."
)

is_inexact <- function(y) {
  is_surv(y) && (attr(y, "type") == "counting" || any(y[, "status"] != 1, na.rm = TRUE))
}

# For residuals and the CRPS, which need the value itself.
exact_values <- function(y) {
  if (is_inexact(y)) {
    abort(
      "Residuals and the CRPS need exact values, but the response is censored or has late entry. ",
      "Check the fit with logLik() or plot(type = \"calibration\")."
    )
  }
  if (is_surv(y)) unname(y[, 1]) else y
}

# A loaded model's training responses, which it keeps as intervals.
stored_surv <- function(object) {
  ends <- object$censoring
  if (all(is.infinite(ends$entry))) {
    return(survival::Surv(ends$lower, ends$upper, type = "interval2"))
  }
  if (any(is.finite(ends$upper) & ends$lower < ends$upper, na.rm = TRUE)) {
    abort("Surv() cannot hold intervals with late entry; see `fit$censoring`.")
  }
  survival::Surv(ends$entry, ends$lower, is.finite(ends$upper))
}

censoring_line <- function(object) {
  if (is_censored(object)) {
    ends <- object$censoring
    counts <- c(
      censored = sum(ends$lower < ends$upper, na.rm = TRUE),
      `with late entry` = sum(is.finite(ends$entry))
    )
    paste0("(", toString(paste(counts, names(counts))[counts > 0]), ")")
  }
}
