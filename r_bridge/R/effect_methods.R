#' Tables, tests and plots of an effect
#'
#' Methods for the results of [effect()] and [decompose_gap()], which need no Python.
#'
#' @param x,object A result of [effect()] or [decompose_gap()].
#' @param parm Names or numbers of the estimates, as in `coef()`.
#' @param level,conf.level The level of the band. Another than the result's own is pointwise, so a
#'   uniform band refuses it.
#' @param conf.int Whether to give the limits.
#' @param digits Significant digits to print.
#' @param row.names,optional Not used.
#' @param ... For `plot()`, graphical parameters such as `main` and `ylim`.
#' @return
#' * `as.data.frame()`: `term`, any `by` column, `at` (the grid's value), `estimate`, `std_error`,
#'   `lower`, `upper` and `p_value`. `tidy()` has the same under broom's names, and `statistic`.
#' * `summary()`: a list of that `table`, the `tests` and the `diagnostics` of overlap and balance.
#'   The tests are p-values, for all estimates at once and for each term's, that they are `zero`,
#'   `constant`, `positive` (nowhere below zero) and `negative`.
#' * `coef()`, `vcov()` and `confint()`: as for [lm()].
#' * `autoplot()`: a ggplot.
#' @examples
#' fit <- density_forest(len ~ supp + dose, ToothGrowth, seed = 1)
#' found <- effect(fit, "supp", p = 2:8 / 10)
#' summary(found)$tests
#' plot(found)
#' @export
summary.density_effect <- function(object, ...) {
  refuse_dots(...)
  structure(unclass(object), class = "summary.density_effect")
}

#' @export
print.summary.density_effect <- function(x, digits = 4, ...) {
  print.density_effect(x, digits)
  cat("\nP-values, that the effect is everywhere\n")
  tests <- x$tests[if (nrow(x$tests) == 2) 2 else TRUE, ]
  tests[-1] <- lapply(tests[-1], format_p)
  print(tests, row.names = FALSE)
  cat("\nOverlap and balance, for the law that is subtracted (first) and the other\n")
  checks <- x$diagnostics
  shares <- c("unsupported", "imbalance_before", "imbalance_after")
  checks[shares] <- round(checks[shares], 2)
  print(checks, digits = 3, row.names = FALSE)
  invisible(x)
}

#' @rdname summary.density_effect
#' @export
print.density_effect <- function(x, digits = 4, ...) {
  cat(x$about$title, "; ", effect_caption(x), "\n", sep = "")
  table <- x$table
  if (anyNA(table$at)) table$at <- NULL
  table$p_value <- format_p(table$p_value)
  print(table, digits = digits, row.names = FALSE, max = 40 * ncol(table))
  invisible(x)
}

format_p <- function(p) {
  ifelse(is.na(p), "", ifelse(p < 0.001, "<0.001", sprintf("%.3f", p)))
}

effect_caption <- function(x) {
  band_caption(x$about$level, x$about$uniform)
}

#' @rdname summary.density_effect
#' @export
as.data.frame.density_effect <- function(x, row.names = NULL, optional = FALSE, ...) {
  x$table
}

#' @rdname summary.density_effect
#' @importFrom stats coef
#' @export
coef.density_effect <- function(object, ...) {
  table <- object$table
  at <- if (!anyNA(table$at)) paste(" at", format(table$at, trim = TRUE))
  stats::setNames(table$estimate, paste0(curve_labels(table, c("term", by_column(table))), at))
}

#' @rdname summary.density_effect
#' @importFrom stats vcov
#' @export
vcov.density_effect <- function(object, ...) {
  structure(object$covariance, dimnames = rep(list(names(coef(object))), 2))
}

#' @rdname summary.density_effect
#' @export
confint.density_effect <- function(object, parm = TRUE, level = object$about$level, ...) {
  refuse_dots(...)
  table <- object$table
  limits <- cbind(table$lower, table$upper)
  if (!identical(level, object$about$level)) {
    if (object$about$uniform) abort("For a uniform band, give `level` to effect() itself.")
    if (!is.numeric(level) || !is_scalar(level) || abs(level - 0.5) >= 0.5) {
      abort("`level` must be between 0 and 1, such as 0.95.")
    }
    reach <- stats::qt((1 + level) / 2, object$freedom) * table$std_error
    limits <- table$estimate + cbind(-reach, reach)
  }
  ends <- paste(format(50 + c(-50, 50) * level, trim = TRUE), "%")
  structure(limits, dimnames = list(names(coef(object)), ends))[parm, , drop = FALSE]
}

#' @rdname summary.density_effect
#' @exportS3Method generics::tidy
tidy.density_effect <- function(x, conf.int = TRUE, # nolint: object_name.
                                conf.level = x$about$level, ...) {
  check_flag(conf.int)
  table <- x$table
  limits <- if (conf.int) unname(confint(x, level = conf.level))
  keys <- table[c("term", by_column(table), "at")]
  as_tidy(cbind(keys, broom_columns(table$estimate, table$std_error, table$p_value, limits)))
}

broom_columns <- function(estimate, error, p, limits) {
  columns <- list(
    estimate = estimate, std.error = error, statistic = estimate / error, p.value = p,
    conf.low = limits[, 1], conf.high = limits[, 2]
  )
  list2DF(Filter(length, columns))
}

by_column <- function(table) {
  setdiff(names(table)[[2]], "at")
}

curve_labels <- function(table, keys = NULL) {
  if (is.null(keys)) {
    keys <- Filter(function(key) length(unique(table[[key]])) > 1, c("term", by_column(table)))
  }
  parts <- lapply(if (length(keys) > 0) keys else "term", function(key) {
    if (key == "term") table$term else paste(key, "=", table[[key]])
  })
  do.call(paste, c(parts, sep = ", "))
}

# The table with each line's `curve`, and how to draw it.
effect_layout <- function(x) {
  table <- x$table
  labels <- curve_labels(table)
  table$curve <- factor(labels, unique(labels))
  size <- nrow(table) / nlevels(table$curve)
  list(
    table = table, is_single = size == 1, is_curve = size > 3 && x$about$is_curve,
    across = if (x$about$across == "level") "Quantile" else x$about$across,
    what = paste("Difference in", x$about$quantity)
  )
}

#' @rdname summary.density_effect
#' @export
plot.density_effect <- function(x, ...) {
  layout <- effect_layout(x)
  table <- layout$table
  labels <- levels(table$curve)
  if (!layout$is_single && length(labels) > 8) {
    abort("plot() draws up to 8 curves, not ", length(labels), "; try ggplot2::autoplot().")
  }
  across <- if (layout$is_single) as.integer(table$curve) else table$at
  draw(graphics::plot.default, list(...),
    x = range(across) + layout$is_single * c(-0.5, 0.5), y = range(0, table$lower, table$upper),
    type = "n", xlab = if (layout$is_single) "" else layout$across, ylab = layout$what,
    xaxt = if (layout$is_single) "n" else "s"
  )
  graphics::abline(h = 0)
  colours <- rep_len(row_colours(if (layout$is_single) 1 else length(labels)), length(labels))
  for (i in seq_along(labels)) {
    own <- intersect(order(across), which(table$curve == labels[[i]]))
    draw_band(across[own], table$estimate[own], table[own, ], colours[[i]], layout$is_curve)
  }
  if (layout$is_single) {
    graphics::axis(1, seq_along(labels), labels)
  } else if (length(labels) > 1) {
    add_legend(labels, left = TRUE, lwd = 2)
  }
  note(effect_caption(x))
  invisible(x)
}

#' @rdname summary.density_effect
#' @exportS3Method ggplot2::autoplot
autoplot.density_effect <- function(object, ...) { # nolint: object_name.
  refuse_dots(...)
  layout <- effect_layout(object)
  mapping <- function(...) do.call(ggplot2::aes, lapply(c(...), as.name))
  across <- if (layout$is_single) "curve" else "at"
  is_coloured <- !layout$is_single && nlevels(layout$table$curve) > 1
  colour <- if (is_coloured) c(colour = "curve", fill = "curve")
  shapes <- if (layout$is_curve) {
    list(ggplot2::geom_ribbon(alpha = 0.2, colour = NA), ggplot2::geom_line())
  } else {
    ggplot2::geom_pointrange()
  }
  heights <- c(y = "estimate", ymin = "lower", ymax = "upper")
  ggplot2::ggplot(layout$table, mapping(x = across, heights, colour)) +
    ggplot2::geom_hline(yintercept = 0) +
    shapes +
    ggplot2::labs(
      x = if (!layout$is_single) layout$across, y = layout$what, caption = effect_caption(object),
      colour = NULL, fill = NULL
    )
}
