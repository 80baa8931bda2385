#' Estimate conditional densities with a random forest
#'
#' Fits the estimator of Zincenko (2023): an honest forest estimates moments of the response given
#' the covariates, and an exponential series turns them into a density.
#'
#' Covariates may be numbers, logicals, factors, text, dates, times or durations, and may be
#' missing. A duration as the response counts in its own units. A logical or two-valued response is
#' discrete. So is an ordered factor, which is fitted on the ranks of its levels.
#'
#' Terms such as `log(v)`, `factor(m)`, `scale(v)` and `. - id` work as in [lm()]. A forest finds
#' interactions itself, so `a * b` means `a + b`. The fit keeps what its terms learnt from the
#' training rows, such as `mean(v)` or a factor's levels, and the constants and functions that they
#' use. A term whose value depends on other rows in another way, such as `rank(v)`, is refused at
#' prediction. `cluster(id)` gives the clusters; `offset()`, `s()`, `(1 | id)` and the like are
#' refused.
#'
#' A fit is an ordinary R object: it survives [saveRDS()] and [parallel::mclapply()].
#'
#' @section Censored responses:
#' The response may be a [survival::Surv()] of type right, left, interval, interval2 or counting,
#' whose start is a late entry. Events are coded as `Surv()` codes them, and new data keeps the
#' training rows' code. Rows that `Surv()` cannot read are an error, and so are competing risks and
#' several states. If a subject has several rows, give its label as `clusters`.
#'
#' Scores are then the censored log likelihood. [predict()][predict.density_forest] has the types
#' `"survival"`, `"hazard"` and `"restricted_mean"`, and warns of an answer that rests on times past
#' the follow-up. There are no residuals.
#'
#' @section Settings:
#' Pass these by name. A setting that is `"auto"` is chosen from the data.
#' \describe{
#'   \item{`n_basis = "auto"`}{Legendre terms in the series.}
#'   \item{`n_estimators = "auto"`}{Trees.}
#'   \item{`max_samples = 0.5`}{Rows per tree: a fraction up to 1, or else a count.}
#'   \item{`min_samples_leaf = "auto"`}{Least number of splitting rows in a leaf.}
#'   \item{`min_split_fraction = 0.05`}{Least share of a node's rows in each child.}
#'   \item{`mean_features = "auto"`}{Mean number of covariates tried per split.}
#'   \item{`split = "mu"`}{Split on the moments (`"mu"`) or the coefficients (`"theta"`).}
#'   \item{`parent_node = NULL`}{The box of covariates from which trees start: a named list of
#'     `c(low, high)`, a matrix with a row for each covariate, or one pair for all. Names and
#'     values are those of the formula's terms.}
#'   \item{`support = "auto"`}{The response's lower and upper bound, as in `c(0, Inf)` or
#'     `list(0, "max")`. Each is a number, `NULL` for none, `"min"` or `"max"`, a
#'     [quadratic_boundary()], or a function that takes `data` or `newdata` and gives a bound for
#'     each row. With several responses: one pair for all, or a list of pairs.}
#'   \item{`transform = "auto"`}{`"log"` fits on the log scale and reports on the original one;
#'     `"none"` does not. With several responses: one value for all, or one for each.}
#'   \item{`center = "auto"`}{Whether to subtract a cross-fitted conditional mean first.}
#'   \item{`penalty = "auto"`}{Roughness penalty on the series.}
#'   \item{`point_masses = "auto"`}{Values of the response that get a probability of their own.
#'     `"auto"` finds zeros and caps when the rest is continuous, numbers name them, `"all"` treats
#'     the response as discrete, and `"none"` or `NULL` smooths over ties.}
#'   \item{`jackknife = "groups"`}{`"paper"` gives the standard errors of the paper's Algorithm 2,
#'     with `n_deleted` rows in each of `n_deleted_sets` sets.}
#'   \item{`n_jobs = NULL`}{Threads; by default, as many as are allowed. Results are the same.}
#'   \item{`progress = "auto"`}{Whether long work shows a bar; by default, in interactive use.}
#' }
#'
#' @param formula Such as `y ~ log(v) + m`, or `cbind(a, b) ~ .` for the joint density of two or
#'   three responses, or `Surv(time, status) ~ .` for a censored one.
#' @param data A data frame, list or environment. Variables that it lacks are taken from the
#'   formula's environment.
#' @param x Covariates, as a data frame, matrix or vector. In a pipe, `x` may be the data and `y`
#'   the formula.
#' @param y The response: a vector, a matrix or data frame of 2 or 3 columns, a `Surv` object, or
#'   column names of `x`.
#' @param ... Settings; see below.
#' @param weights,clusters Sampling weights, and labels of groups of dependent rows: a vector, or
#'   columns of the data, as in `id`, `"id"`, `~id` or `factor(id)`. A column that holds the
#'   weights, or only labels the clusters, is left out of `.`.
#' @param subset Which rows to use, as in [lm()].
#' @param na.action What to do with rows whose response is missing. Rows with missing covariates
#'   are always kept.
#' @param paper Whether to start from the published settings in place of the automatic ones.
#' @param seed A whole number, which gives the same forest as Python's `random_state`. If `NULL`,
#'   one is drawn from R's generator, so [set.seed()] governs.
#' @return An object of class `density_forest`. Its element `chosen` lists the values taken by the
#'   automatic settings, `point_masses` the point masses in force, and `seed` the seed. For a
#'   censored response, `censoring` has each row's `lower` and `upper` end, and its `entry`.
#' @references Zincenko, F. (2023). Nonparametric estimation of conditional densities by
#'   generalized random forests. arXiv:2309.13251.
#' @seealso [predict.density_forest()], [confint.density_forest()], [plot.density_forest()],
#'   [summary.density_forest()], [residuals.density_forest()], [tidy.density_forest()],
#'   [save_forest()], [with_dask()]
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' fit
#' predict(fit, data.frame(waiting = c(55, 80)), y = c(2, 4.5))
#'
#' # A bound that depends on the row: no petal is wider than it is long.
#' density_forest(Petal.Width ~ ., iris,
#'   support = list(0, function(data) data$Petal.Length), n_estimators = 200
#' )
#'
#' if (requireNamespace("survival", quietly = TRUE)) {
#'   lung <- density_forest(survival::Surv(time, status) ~ age + sex, survival::lung, seed = 1)
#'   predict(lung, data.frame(age = 60, sex = 1:2), y = c(180, 365), type = "survival")
#' }
#' @export
density_forest <- function(x, ...) {
  # A formula given by name decides, wherever it stands.
  UseMethod("density_forest", if ("formula" %in% ...names() || is_formula_text(x)) ~. else x)
}

#' @rdname density_forest
#' @export
density_forest.formula <- function(formula, data = NULL, ..., weights = NULL, clusters = NULL,
                                   subset = NULL, na.action = getOption("na.action"),
                                   paper = FALSE, seed = NULL) {
  call <- match.call()
  check_setting_names(...names(), ...length())
  if (is_formula_text(formula)) formula <- stats::as.formula(formula, parent.frame())
  data <- formula_data(formula, data)
  extras <- read_extras(environment(), call, data, parent.frame(), formula)
  recipe <- read_formula(formula, data, extras$reserved)
  fit_recipe(call, recipe, data, extras, na.action, list(...), paper, seed)
}

#' @rdname density_forest
#' @export
density_forest.default <- function(x, y, ..., weights = NULL, clusters = NULL, subset = NULL,
                                   na.action = getOption("na.action"), paper = FALSE,
                                   seed = NULL) {
  call <- match.call()
  if (missing(x) || missing(y)) {
    abort("Give a formula and data, as in density_forest(y ~ ., data), or both `x` and `y`.")
  }
  check_setting_names(...names(), ...length())
  piped <- inherits(y, "formula")
  data <- if (piped) formula_data(y, x) else as_frame(x, "x", paste0("x", seq_len(NCOL(x))))
  extras <- read_extras(environment(), call, data, parent.frame(), if (piped) y)
  if (piped) {
    names(call)[2:3] <- c("data", "formula")
    recipe <- read_formula(y, data, extras$reserved)
  } else {
    joined <- join_response(data, y)
    data <- joined$data
    covariates <- setdiff(names(data), c(joined$responses, extras$reserved))
    if (length(covariates) == 0) abort("`x` has no covariates.")
    recipe <- remember_training(plain_recipe(covariates, joined$responses), data)
  }
  fit_recipe(call, recipe, data, extras, na.action, list(...), paper, seed)
}

fit_recipe <- function(call, recipe, data, extras, na.action, settings, paper, seed) {
  check_flag(paper)
  covariates <- build(recipe, "covariates", data, "data")
  responses <- build(recipe, "responses", data, "data")
  refuse_invalid_surv(responses, extras$subset, recipe, data)
  kept <- keep_rows(responses, data, extras$subset, na.action)
  rows <- kept$rows
  clusters <- read_clusters(recipe, extras, data)
  extras <- list(rows = rows, weights = extras$weights[rows], clusters = clusters[rows])
  seed <- as_seed(seed)
  read <- read_settings(settings, names(responses))
  progress <- if (is.null(settings$progress)) "auto" else settings$progress
  # A function in the support may read any column; otherwise the plots need only the formula's.
  data <- add_workspace_columns(data, recipe$columns, recipe$environment)
  if (length(read$functions) == 0) data <- data[intersect(names(data), recipe$columns)]
  data <- data[rows, , drop = FALSE]
  reply <- python("fit_forest",
    covariates = covariates[rows, , drop = FALSE],
    responses = describe_responses(responses, rows, recipe),
    weights = extras$weights, clusters = extras$clusters, paper = paper,
    settings = c(read$settings, random_state = seed),
    bounds = evaluate_bounds(read$functions, data), progress = show_progress(progress)
  )
  call[[1]] <- quote(density_forest)
  call$formula <- recipe$formula
  new_forest(reply,
    call = call, recipe = recipe, data = data, na.action = kept$na.action, seed = seed,
    extras = extras, functions = read$functions, progress = progress
  )
}

new_forest <- function(reply, ...) {
  parts <- list(..., stored = reply$stored, cache = new_cache(reply$handle))
  structure(c(parts, reply$facts), class = "density_forest")
}
