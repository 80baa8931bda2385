# Terms to which other packages give a meaning of their own. None may pass for a column.

censoring_cure <- paste(
  "a censored response is written with Surv(), on the left of the formula.",
  "Competing risks and several states are not modelled."
)

offset_cure <- "a density has no offset; subtract it from the response, as in I(y - o) ~ x."

special_terms <- list(
  list(names = c("Surv2", "Hist", "cens"), cure = censoring_cure),
  list(names = "offset", cure = offset_cure),
  list(
    names = c("strata", "strat", "fe", "i"),
    cure = "write the variable as a factor, and each of its levels gets a density of its own."
  ),
  list(
    names = c("s", "te", "ti", "t2", "lo", "pb", "pspline", "ridge", "bbs", "bols", "gp", "tt"),
    cure = "a forest finds curves and interactions itself, so write the plain variables."
  ),
  list(
    names = c(
      "Error", "random", "re", "frailty", "frailty.gamma", "frailty.gaussian", "frailty.t"
    ),
    cure = "there are no random effects; for dependent rows use `clusters`, as in clusters = id."
  ),
  list(names = "weights", cure = "use the argument, as in weights = w.")
)

# A function of the user's own is an ordinary term, whatever its name.
is_special <- function(term, names, environment) {
  if (!called(term) %in% names) {
    return(FALSE)
  }
  !is.name(term[[1]]) || !is_workspace(find_home(called(term), "function", environment))
}

refuse_special <- function(term, data, environment) {
  refuse <- function(...) abort("`formula` cannot have ", deparse1(term), ": ", ...)
  if (called(term) == "~") refuse("give one formula, as in y ~ x1 + x2.")
  if (called(term) %in% c("|", "||") && !is_disjunction(term, data, environment)) {
    refuse(
      "there are no random effects or parts. For dependent rows use `clusters`, as in ",
      "clusters = id; to condition on a variable, add it with +."
    )
  }
  if (identical(callee(term, environment), stats::lag)) {
    refuse("it leaves the values where they are; make the lagged values a column of the data.")
  }
  for (special in special_terms) {
    if (is_special(term, special$names, environment)) refuse(special$cure)
  }
}

is_disjunction <- function(term, data, environment) {
  sides <- lapply(as.list(term)[-1], attempt, data, environment)
  all(vapply(sides, is.logical, TRUE))
}

# The same objects can come ready-made, as a column or from a function of another name.
refuse_special_value <- function(value, name, is_response = TRUE) {
  if (inherits(value, c("Surv2", "Hist", if (!is_response) "Surv"))) {
    abort("'", name, "' holds survival times: ", censoring_cure)
  }
}

refuse_several_clusters <- function() {
  abort(
    "`clusters` takes one grouping, given once. Of nested groups give the coarsest; ",
    "for their cells, use clusters = interaction(a, b)."
  )
}
