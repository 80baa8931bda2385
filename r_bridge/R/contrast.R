#' Compare two rows or two populations
#'
#' `a` minus `b`, row by row, with a confidence band that counts their correlation. A single row or
#' population is compared with each row of the other side.
#'
#' A population enters by its debiased estimate. [effect()] changes a column by name, and says what
#' a causal reading assumes.
#'
#' @inheritParams confint.density_forest
#' @param a,b Rows, as for `newdata` in [predict.density_forest()], or populations from [average()].
#' @param x A result of `contrast()`.
#' @param ... For the plot, graphical parameters such as `main` and `ylim`.
#' @return A data frame of class `density_contrast`, with `row`, `y` (or `p`; `NA` for the mean),
#'   `difference`, `std_error`, `lower` and `upper`. With a population, `plug_in` holds the
#'   difference of the plain mixtures. `tidy()` gives broom's names, and `plot()` up to 8 rows.
#' @examples
#' fit <- density_forest(len ~ supp + dose, ToothGrowth, seed = 1)
#' juice <- average(transform(ToothGrowth, supp = "OJ"))
#' pills <- average(transform(ToothGrowth, supp = "VC"))
#' plot(contrast(fit, juice, pills, p = 2:8 / 10))
#' @export
contrast <- function(object, a, b, y = NULL, p = NULL, of = NULL, level = 0.95, uniform = FALSE,
                     response = NULL) {
  if (!inherits(object, "density_forest")) abort("`object` must be a fit from density_forest().")
  if (inherits(a, "density_forest") || (!missing(b) && inherits(b, "density_forest"))) {
    abort(
      "The errors of two different models cannot be joined. Fit one model to all rows, with the ",
      "group as a covariate, and give rows of data as `a` and `b`."
    )
  }
  check_flag(uniform)
  if (is_joint(object, response)) refuse_joint(object, "A contrast")
  asked <- read_quantity(object, of, y, p, response)
  sides <- lapply(list(a, b), describe_rows, object = object, response = response)
  found <- python("ask_contrast",
    handle = forest_handle(object), sides = sides,
    arguments = list(asked$grid, asked$quantity, level, uniform),
    progress = show_progress(object$progress)
  )
  if (!is.null(p)) names(found)[[2]] <- "p"
  caption <- paste0(100 * level, "% ", if (uniform) "uniform" else "pointwise", " bands")
  structure(label_result(found, "", object),
    class = c("density_contrast", "data.frame"),
    labels = list(of = asked$name, response = response_name(object, response), caption = caption)
  )
}

#' @rdname contrast
#' @export
plot.density_contrast <- function(x, ...) {
  labels <- attr(x, "labels")
  rows <- unique(x$row)
  if (!length(rows) %in% 1:8) {
    abort("The contrast has ", length(rows), " rows; plot 1 to 8, as in x[x$row <= 8, ].")
  }
  is_mean <- anyNA(x[[2]])
  across <- if (is_mean) x$row else x[[2]]
  draw(graphics::plot.default, list(...),
    x = range(across) + is_mean * c(-0.5, 0.5), y = range(0, x$lower, x$upper), type = "n",
    xlab = if (is_mean) "Row" else if (names(x)[[2]] == "p") "Level" else labels$response,
    ylab = paste("Difference in", labels$of), xaxt = if (is_mean) "n" else "s"
  )
  if (is_mean) graphics::axis(1, rows)
  graphics::abline(h = 0)
  colours <- row_colours(length(rows))
  for (i in seq_along(rows)) {
    own <- intersect(order(across), which(x$row == rows[[i]]))
    is_curve <- length(own) > 3 && !identical(labels$of, "pmf")
    draw_band(across[own], x$difference[own], x[own, ], colours[[i]], is_curve)
  }
  if (length(rows) > 1 && !is_mean) {
    graphics::legend("topright", paste("Row", rows), col = colours, lwd = 2, bty = "n", cex = 0.85)
  }
  note(labels$caption)
  invisible(x)
}

#' @rdname contrast
#' @exportS3Method generics::tidy
tidy.density_contrast <- function(x, ...) { # nolint: object_name.
  if (!is.null(list(...)$conf.level)) abort("Give `level` to contrast() itself.")
  columns <- broom_columns(x$difference, x$std_error, NULL, cbind(x$lower, x$upper))
  as_tidy(list2DF(c(list(row = x$row, at = x[[2]]), columns, as.list(x)[-(1:6)])))
}
