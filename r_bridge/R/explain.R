#' Explain predictions
#'
#' Splits a prediction among the covariates, by Shapley values. A row's contributions add up to its
#' prediction less the baseline, which is the mean prediction of a few training rows that stand for
#' them all. They describe the fit, and are not causal effects.
#'
#' The covariates are the formula's terms, and a factor is one. With up to 5 of them, all their
#' subsets are tried; with more, a sample of orders. Any other kind of `x` is passed on to the
#' `explain()` of another attached package, such as dplyr.
#'
#' @inheritParams confint.density_forest
#' @param x A fit from [density_forest()]. For `plot()`, the result of `explain()`.
#' @param newdata The rows to explain.
#' @param of What to explain, as in [confint()][confint.density_forest]. By default `"quantile"` if
#'   `p` is given, `"density"` if `y` is, and otherwise `"mean"`.
#' @param n_background How many training rows to compare with. More are slower and more precise.
#'   `"auto"` takes from 256 for one row of `newdata` down to 8 for many.
#' @param row The number of one row to draw, as steps from the baseline to its prediction. By
#'   default, each row is a dot. Along several `y` or `p` there are curves instead: of one row's
#'   contributions, or of all rows' mean absolute ones.
#' @param ... For the plot, graphical parameters such as `main`.
#' @return A data frame of class `density_explanation`, with `row`, `covariate`, `value`,
#'   `contribution` and `baseline`, and `at` if there are several `y` or `p`. `value` is text unless
#'   all covariates are numbers. The attribute `background` lists the training rows and weights.
#' @examples
#' fit <- density_forest(Sepal.Length ~ ., iris, seed = 1, n_estimators = 200)
#' why <- explain(fit, iris[120, ], p = 0.9)
#' why
#' plot(why)
#' @export
explain <- function(x, ...) {
  # Not a generic: dplyr's would find our default method, which would call dplyr's again.
  if (!missing(x) && inherits(x, "density_forest")) {
    return(explain.density_forest(x, ...))
  }
  places <- utils::find("explain", mode = "function")
  others <- lapply(setdiff(places, c(".GlobalEnv", "package:grfdens")), get, x = "explain")
  if (length(others) == 0) abort("`x` must be a fit from density_forest().")
  if (missing(x)) others[[1]](...) else others[[1]](x, ...)
}

#' @rdname explain
#' @method explain density_forest
#' @rawNamespace S3method(dplyr::explain, density_forest)
#' @rawNamespace S3method(generics::explain, density_forest)
explain.density_forest <- function(x, newdata, of = NULL, y = NULL, # nolint: object_name.
                                   p = NULL, response = NULL, n_background = "auto", ...) {
  refuse_dots(...)
  if (missing(newdata) || is.null(newdata)) abort("Give the rows to explain as `newdata`.")
  if (is_joint(x, response)) refuse_joint(x, "explain()")
  if (is.null(of)) of <- read_type(NULL, y, p)
  asked <- read_quantity(x, of, y, p, response)
  found <- ask_forest(x, "ask_explanation",
    rows = describe_rows(x, read_newdata(x, newdata), response),
    arguments = list(asked$quantity, asked$grid), size = as_count(n_background)
  )
  structure(label_result(found$table, "", x),
    class = c("density_explanation", "data.frame"),
    background = label_result(found$background, "", x),
    labels = list(of = found$of, across = if (is.null(p)) response_name(x, response) else "Level")
  )
}

#' @rdname explain
#' @export
plot.density_explanation <- function(x, row = NULL, ...) {
  shown <- arrange_contributions(x, row)
  table <- shown$table
  if (shown$kind == "curves") {
    draw(graphics::plot.default, list(...),
      x = table$at, y = table$contribution, type = "n", xlab = shown$across, ylab = shown$label
    )
    curves <- split(table, table$name)
    Map(function(curve, colour) {
      graphics::lines(curve$at, curve$contribution, col = colour, lwd = 2)
    }, curves, row_colours(length(curves)))
    graphics::abline(h = 0)
    add_legend(names(curves), lwd = 2)
    return(invisible(x))
  }
  margins <- graphics::par("mai")
  on.exit(graphics::par(mai = margins))
  needed <- max(graphics::strwidth(levels(table$name), "inches")) + 0.4
  graphics::par(mai = replace(margins, 2, min(needed, graphics::par("fin")[[1]] / 2)))
  is_one <- shown$kind == "steps"
  count <- nlevels(table$name)
  draw(graphics::plot.default, list(...),
    x = range(if (is_one) c(table$start, table$end) else table$contribution),
    y = c(0.5, count + 0.5), type = "n", yaxt = "n", xlab = shown$label, ylab = ""
  )
  graphics::axis(2, rev(seq_len(count)), levels(table$name), las = 1)
  graphics::abline(v = shown$marks, lty = 2, col = "grey40")
  if (is_one) {
    graphics::rect(table$start, table$line - 0.35, table$end, table$line + 0.35,
      col = table$colour, border = NA
    )
  } else {
    graphics::points(table$contribution, table$line, col = table$colour, pch = 16, cex = 0.7)
  }
  note(shown$caption)
  invisible(x)
}
