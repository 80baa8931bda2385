utils::globalVariables(".data")

#' Plots for ggplot2
#'
#' Methods for ggplot2's `autoplot()`, which return a plot that takes further layers and themes.
#'
#' @inheritParams plot.density_forest
#' @param object A fit from [density_forest()], a band from [confint()][confint.density_forest], or
#'   the result of [contrast()] or [explain()].
#' @param newdata Up to 8 rows whose curves to draw. By default a typical row.
#' @param type `"density"` draws densities, or the quantity `of`, with their bands. `"along"` draws
#'   the median, and the central 50 and 90 per cent intervals, along one variable. `"calibration"`
#'   and `"importance"` are as in [plot()][plot.density_forest].
#' @param y The grid of the response; automatic by default.
#' @param row As in [explain()].
#' @param ... Not used.
#' @return A ggplot.
#' @examples
#' if (requireNamespace("ggplot2", quietly = TRUE)) {
#'   fit <- density_forest(eruptions ~ waiting, faithful, seed = 1, n_estimators = 200)
#'   ggplot2::autoplot(fit, along = "waiting") + ggplot2::theme_minimal()
#' }
#' @exportS3Method ggplot2::autoplot
autoplot.density_forest <- function(object, newdata = NULL, type = NULL, # nolint: object_name.
                                    y = NULL, along = NULL, at = NULL, level = 0.95,
                                    uniform = FALSE, response = NULL, ..., of = NULL, p = NULL) {
  refuse_dots(...)
  arguments <- plot_arguments[c("density", "calibration", "importance")]
  arguments$along <- c("along", "at", "response")
  if (is.null(type)) type <- if (is.null(along)) "density" else "along"
  type <- choose_one(type, names(arguments), "type")
  useless <- setdiff(intersect(names(match.call()), unlist(arguments)), arguments[[type]])
  if (length(useless) > 0) abort("`", useless[[1]], "` has no use for type = \"", type, "\".")
  if (type != "importance" && is_joint(object, response)) refuse_joint(object, "This plot")
  switch(type,
    density = gg_rows(object, plotted_rows(object, newdata, 8), y, of, p, level, uniform, response),
    along = gg_along(object, along, at, response),
    calibration = gg_calibration(object, response),
    importance = gg_importance(object)
  )
}

#' @rdname autoplot.density_forest
#' @exportS3Method ggplot2::autoplot
autoplot.density_band <- function(object, ...) { # nolint: object_name.
  refuse_dots(...)
  labels <- attr(object, "labels")
  if (is.null(labels)) abort("Plot a band of one response, with all its columns.")
  count <- length(unique(object$row))
  if (!count %in% 1:8 && !is.null(labels$across)) {
    abort("The band has ", count, " rows; plot 1 to 8, as in band[band$row <= 8, ].")
  }
  gg_band(as.data.frame(object), paste("Row", object$row), labels)
}

#' @rdname autoplot.density_forest
#' @exportS3Method ggplot2::autoplot
autoplot.density_contrast <- function(object, ...) { # nolint: object_name.
  labels <- attr(object, "labels")
  has_grid <- !anyNA(object[[2]])
  if (!has_grid) object[[2]] <- NULL
  attr(object, "labels") <- list(
    of = paste("Difference in", labels$of), caption = labels$caption,
    shape = if (identical(labels$of, "pmf")) "points" else "line",
    across = if (has_grid) c(p = "Level", y = labels$response)[[names(object)[[2]]]]
  )
  autoplot.density_band(object, ...) + ggplot2::geom_hline(yintercept = 0)
}

#' @rdname autoplot.density_forest
#' @exportS3Method ggplot2::autoplot
autoplot.density_explanation <- function(object, row = NULL, ...) { # nolint: object_name.
  refuse_dots(...)
  shown <- arrange_contributions(object, row)
  plot <- ggplot2::ggplot(shown$table)
  if (shown$kind == "curves") {
    lines <- ggplot2::geom_line(ggplot2::aes(.data$at, .data$contribution, colour = .data$name))
    return(plot + lines + ggplot2::labs(x = shown$across, y = shown$label, colour = NULL))
  }
  marks <- if (shown$kind == "steps") {
    ggplot2::geom_rect(ggplot2::aes(
      xmin = .data$start, xmax = .data$end, ymin = .data$line - 0.35, ymax = .data$line + 0.35,
      fill = I(.data$colour)
    ))
  } else {
    ggplot2::geom_point(ggplot2::aes(.data$contribution, .data$line, colour = I(.data$colour)))
  }
  names <- rev(levels(shown$table$name))
  plot + marks + ggplot2::geom_vline(xintercept = shown$marks, linetype = 2) +
    ggplot2::scale_y_continuous(NULL, seq_along(names), NULL, labels = names) +
    ggplot2::labs(x = shown$label, caption = shown$caption)
}

gg_rows <- function(object, rows, y, of, p, level, uniform, response) {
  if (is.null(level) && uniform) abort("`uniform` asks for a band; give a `level`.")
  asked <- read_quantity(object, of, y, p, response)
  names <- row_labels(object, rows)
  if (asked$name == "density" && is_discrete(object, rows)) {
    asked <- read_quantity(object, "pmf", y, p, response)
  } else if (asked$name == "density" && length(object$point_masses) > 0) {
    # A density leaves them out, so the legend tells what is missing.
    masses <- rowSums(predict(object, rows, y = object$point_masses, type = "pmf"))
    names <- sprintf("%s (%.0f%% at %s)", names, 100 * masses, toString(object$point_masses, 20))
  }
  found <- ask_one(object, rows, response, "_curves", asked$grid, asked$quantity, level, uniform)
  band <- name_band(label_result(found[[1]], "", object), !is.null(p))
  labels <- attr(as_band(band, object, asked, level, uniform, response), "labels")
  labels[c("shape", "of")] <- found[c(2, 4)]
  gg_band(band, make.unique(names, " #")[band$row], labels)
}

# `band` holds the row, any grid, the estimate and any limits. `names` has one for each line.
gg_band <- function(band, names, labels) {
  has_grid <- !is.null(labels$across)
  band$name <- factor(names, unique(names))
  band$estimate <- band[[2 + has_grid]]
  band$at <- if (has_grid) band[[2]] else band$name
  is_curve <- has_grid && labels$shape != "points" && anyDuplicated(band$row) > 0
  if (is_curve && labels$shape == "steps") band <- as_steps(band)
  limits <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper)
  layers <- if (is_curve) {
    shading <- ggplot2::aes(ymin = .data$lower, ymax = .data$upper, fill = .data$name)
    list(ggplot2::geom_line(), ggplot2::geom_ribbon(shading, alpha = 0.2, colour = NA))
  } else {
    width <- if (has_grid) 0.5 * ggplot2::resolution(band$at, FALSE) else 0
    apart <- ggplot2::position_dodge(width)
    list(ggplot2::geom_point(position = apart), ggplot2::geom_linerange(limits, position = apart))
  }
  ggplot2::ggplot(band, ggplot2::aes(.data$at, .data$estimate, colour = .data$name)) +
    layers[c(TRUE, !is.null(band$lower))] +
    ggplot2::labs(x = labels$across, y = labels$of, caption = labels$caption) +
    ggplot2::theme(
      legend.title = ggplot2::element_blank(), legend.position = if (has_grid) "right" else "none"
    )
}

# Each value holds until the next point of its curve.
as_steps <- function(band) {
  band <- band[order(band$row, band$at), ]
  is_followed <- duplicated(band$row, fromLast = TRUE)
  held <- band[is_followed, ]
  held$at <- band$at[which(is_followed) + 1]
  rbind(held, band)
}

gg_along <- function(object, along, at, response) {
  rows <- rows_along(object, along, at)
  ends <- ask_one(object, rows, response, "_seen_quantiles", c(0.05, 0.25, 0.5, 0.75, 0.95))
  table <- stats::setNames(data.frame(ends), c("q05", "q25", "median", "q75", "q95"))
  table$along <- rows[[along]]
  outer <- ggplot2::aes(ymin = .data$q05, ymax = .data$q95)
  inner <- ggplot2::aes(ymin = .data$q25, ymax = .data$q75)
  layers <- if (is_category(table$along)) {
    list(ggplot2::geom_linerange(outer), ggplot2::geom_crossbar(inner, fill = "white", width = 0.3))
  } else {
    ribbons <- lapply(list(outer, inner), ggplot2::geom_ribbon, alpha = 0.25, fill = "dodgerblue3")
    c(ribbons, ggplot2::geom_line())
  }
  ggplot2::ggplot(table, ggplot2::aes(.data$along, .data$median)) + layers +
    ggplot2::labs(
      x = along, y = response_name(object, response),
      caption = "Median, and 50% and 90% prediction intervals"
    )
}

gg_calibration <- function(object, response) {
  table <- data.frame(cdf = ask_observed(object, "_randomised_cdf", response))
  table$weight <- 10 * object$weights / sum(object$weights)
  ggplot2::ggplot(table[table$weight > 0, ], ggplot2::aes(.data$cdf, weight = .data$weight)) +
    ggplot2::geom_histogram(breaks = 0:10 / 10, fill = "skyblue3", colour = "white") +
    ggplot2::geom_hline(yintercept = 1) +
    ggplot2::labs(
      x = paste("Out-of-bag cdf at the observed", response_name(object, response)),
      y = "Relative frequency"
    )
}

gg_importance <- function(object) {
  importance <- utils::tail(sort(covariate_importance(object)), 20)
  table <- data.frame(importance, term = factor(names(importance), names(importance)))
  ggplot2::ggplot(table, ggplot2::aes(.data$importance, .data$term)) +
    ggplot2::geom_col(fill = "skyblue3") +
    ggplot2::labs(x = "Importance", y = NULL)
}
