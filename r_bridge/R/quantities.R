# What `type` and `of` can ask for. A new quantity is one line of `quantities`.

# `python` is its name there as `of`, and `method` as a method of the densities. It `takes` "y",
# "p", "level" or "nothing". `joint` is the method for several responses, if there is one. It serves
# as `type` if Python `has_method`, and as `of` and with `se.fit` if it `has_errors`.
quantity <- function(python, takes, has_errors = FALSE, has_method = TRUE, joint = NULL,
                     synonyms = NULL, method = python) {
  as.list(environment())
}

# "response" and "quantiles" are the spellings of lm() and ranger.
quantities <- list(
  density = quantity("pdf", "y", has_errors = TRUE, joint = "pdf", synonyms = "pdf"),
  log_density = quantity("logpdf", "y", joint = "logpdf"),
  pmf = quantity("pmf", "y", has_errors = TRUE, synonyms = "probability"),
  cdf = quantity("cdf", "y", has_errors = TRUE),
  survival = quantity("sf", "y", has_errors = TRUE, synonyms = "sf"),
  hazard = quantity("hazard", "y", has_errors = TRUE),
  restricted_mean = quantity("restricted_mean", "y", TRUE, method = "_restricted_means"),
  quantile = quantity("quantile", "p", has_errors = TRUE, synonyms = "quantiles"),
  mean = quantity("mean", "nothing", has_errors = TRUE, joint = "mean", synonyms = "response"),
  variance = quantity("var", "nothing", joint = "cov"),
  std = quantity("std", "nothing", has_errors = TRUE, synonyms = "sd"),
  gini = quantity("gini", "nothing", has_errors = TRUE, has_method = FALSE),
  mode = quantity("mode", "nothing"),
  crps = quantity("crps", "y"),
  interval = quantity("prediction_interval", "level"),
  region = quantity("highest_density_region", "level")
)

quantities_with <- function(property) {
  Filter(function(entry) entry[[property]], quantities)
}

choose_quantity <- function(given, choices, argument) {
  is_meant <- function(entry) any(vapply(entry$synonyms, identical, TRUE, given))
  meant <- Filter(is_meant, choices)
  if (length(meant) == 1) names(meant) else choose_one(given, names(choices), argument)
}

read_type <- function(type, y, p) {
  if (is.null(type)) type <- if (!is.null(y)) "density" else if (!is.null(p)) "quantile" else "mean"
  choose_quantity(type, quantities_with("has_method"), "type")
}

# What `of` asks for: its `name`, the `grid`, and the `quantity` as Python takes it.
read_quantity <- function(object, of, y, p, response) {
  if (is.function(of)) {
    return(read_function(object, of, y, p, response))
  }
  if (is.null(of)) of <- implied_quantity(p)
  of <- choose_quantity(of, quantities_with("has_errors"), "of")
  joint <- is_joint(object, response)
  if (joint && of != "density") refuse_joint(object, paste0("of = \"", of, "\""))
  grid <- read_grid(object, of, y, p, response)
  if (joint || quantities[[of]]$takes == "p") require_grid(grid, of)
  list(name = of, grid = grid, quantity = if (!joint) quantities[[of]]$python)
}

read_function <- function(object, of, y, p, response) {
  if (is_joint(object, response)) refuse_joint(object, "A function as `of`")
  if (!is.null(y) && !is.null(p)) abort("Give the function its grid as `y` or as `p`, not both.")
  grid <- read_grid(object, implied_quantity(p), y, p, response)
  list(name = "estimate", grid = grid, quantity = for_python(of))
}

implied_quantity <- function(p) {
  if (is.null(p)) "density" else "quantile"
}

read_grid <- function(object, name, y, p, response) {
  takes <- quantities[[name]]$takes
  if (!is.null(y) && takes != "y") {
    abort("`y` has no use for \"", name, "\"", if (takes == "p") "; give `p`", ".")
  }
  if (!is.null(p) && takes != "p") abort("`p` is only for \"quantile\".")
  if (is.null(p)) read_responses(object, y, response) else as_numbers(p, "p")
}

require_grid <- function(grid, name) {
  needed <- if (quantities[[name]]$takes == "p") "probabilities `p`" else "values `y`"
  if (is.null(grid)) abort("\"", name, "\" needs ", needed, ".")
  grid
}
