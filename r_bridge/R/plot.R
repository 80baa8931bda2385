#' Plot densities and diagnostics
#'
#' @param x A fit from [density_forest()].
#' @param newdata Up to 8 rows whose densities to draw, or one row for `"contour"`. By default a
#'   typical row, with each covariate at its median or commonest level.
#' @param type One of:
#' * `"density"`: densities with confidence bands. The default for one response. Point masses
#'   are stems.
#' * `"along"`: how the density changes with one variable: a heat map with the 5, 50 and 95 per cent
#'   quantiles, or for a variable with few values, a density for each.
#' * `"calibration"`: a histogram of the out-of-bag cdf at each training response. It is flat if
#'   the densities are right, U-shaped if they are too narrow and humped if too wide. On a point
#'   mass, a uniform draw from the cdf's jump stands for it, and so for a censored row's interval.
#' * `"importance"`: [covariate_importance()] as bars, for the top 20.
#' * `"contour"`: the joint density of two responses. The default for several.
#' @param y The grid of the response, for `"density"` and `"along"`; automatic by default.
#'   An automatic plot leaves out tails too low to see, and gives a positive, skewed response a log
#'   axis. There it draws the density of the logarithm, so that area is still probability. For
#'   a censored response it ends with the follow-up.
#' @param along The name of the variable that changes. Giving it implies `type = "along"`.
#' @param at For `"along"`, a named list of values for other variables, in place of typical ones.
#' @param level The confidence level of the bands, or `NULL` for none.
#' @param uniform Whether each band holds over its whole curve at once.
#' @param response The name or number of one of several responses; for `"contour"`, of two.
#' @param of,p Another quantity to draw in place of the densities, such as `"survival"` or
#'   `"hazard"`, as in [confint()][confint.density_forest].
#' @param ... Graphical arguments such as `main`, `xlab` and `xlim`.
#' @return The values drawn, invisibly. Densities are in the units of the response on any axis.
#'   Stems beside them are in the attribute `point_masses`.
#' @examples
#' fit <- density_forest(eruptions ~ waiting, faithful, seed = 1)
#' plot(fit, data.frame(waiting = c(55, 80)))
#' plot(fit, data.frame(waiting = c(55, 80)), of = "survival")
#' plot(fit, along = "waiting")
#' plot(fit, type = "calibration")
#' @export
plot.density_forest <- function(x, newdata = NULL, type = NULL, y = NULL, along = NULL, at = NULL,
                                level = 0.95, uniform = FALSE, response = NULL, ..., of = NULL,
                                p = NULL) {
  joint <- ncol(x$y) > 1 && length(response) != 1
  if (is.null(type)) type <- if (!is.null(along)) "along" else if (joint) "contour" else "density"
  type <- choose_one(type, names(plot_arguments), "type")
  given <- intersect(names(match.call()), unlist(plot_arguments))
  useless <- setdiff(given, plot_arguments[[type]])
  if (length(useless) > 0) abort("`", useless[[1]], "` has no use for type = \"", type, "\".")
  if (joint && !type %in% c("contour", "importance")) refuse_joint(x, "This plot")
  style <- list(...)
  asked <- read_plotted(x, of, y, p, response)
  plot_rows <- function(rows) {
    if (is.null(asked)) {
      return(plot_densities(x, rows, y, level, uniform, response, style))
    }
    plot_quantity(x, rows, asked, level, uniform, response, style)
  }
  invisible(switch(type,
    density = plot_rows(plotted_rows(x, newdata, 8)),
    along = {
      rows <- rows_along(x, along, at)
      is_heat <- all(nrow(rows) > 8, is.null(asked))
      if (is_heat) plot_heat(x, rows, along, y, response, style) else plot_rows(rows)
    },
    calibration = plot_calibration(x, response, style),
    importance = plot_importance(x, style),
    contour = plot_contour(x, plotted_rows(x, newdata, 1), response, style)
  ))
}

plot_arguments <- list(
  density = c("newdata", "y", "level", "uniform", "response", "of", "p"),
  along = c("along", "at", "y", "level", "uniform", "response", "of", "p"),
  calibration = "response", importance = character(), contour = c("newdata", "response")
)

plot_densities <- function(object, rows, y, level, uniform, response, style) {
  if (is_discrete(object, rows)) {
    return(plot_discrete(object, rows, y, level, uniform, style))
  }
  curves <- plot_curves(object, rows, y, level, uniform, response, style)
  if (length(object$point_masses) > 0) {
    top <- graphics::par("usr")[[4]] / 1.04
    attr(curves, "point_masses") <- add_stems(object, rows, level, uniform, top)
  }
  curves
}

plot_curves <- function(object, rows, y, level, uniform, response, style) {
  curves <- if (is.null(level)) {
    ask_one(object, rows, response, "to_arrow", read_responses(object, y, response))
  } else {
    confint(object, rows, level, y = y, uniform = uniform, response = response)
  }
  view <- plain_view(curves$y)
  if (is.null(y)) view <- plot_view(object, rows, response, style, "xlim")
  shown <- curves
  heights <- intersect(c("density", "lower", "upper"), names(curves))
  shown[heights] <- curves[heights] * jacobian(view, curves$y)
  shown <- shown[shown$y > 0 | !view$logged, ]
  # A band can be very wide where data are few, and must not flatten the curves.
  top <- min(max(shown$density, shown$upper, na.rm = TRUE), 2 * max(shown$density))
  name <- response_name(object, response)
  draw(graphics::plot.default, style,
    x = view$ends, y = c(0, 1.1 * top), type = "n", log = log_axes(view$logged), xlab = name,
    ylab = density_label(name[view$logged])
  )
  colours <- row_colours(count_rows(rows))
  for (row in seq_along(colours)) {
    curve <- shown[shown$row == row, ]
    curve <- curve[order(curve$y), ]
    if (!is.null(level)) shade(curve$y, curve$lower, pmin(curve$upper, 9 * top), colours[[row]])
    graphics::lines(curve$y, curve$density, col = colours[[row]], lwd = 2)
  }
  right_heavy <- shown$y[which.max(shown$density)] > view_points(view, 3)[[2]]
  add_legend(row_labels(object, rows), left = right_heavy, lwd = 2)
  if (!is.null(level)) note(band_caption(level, uniform))
  curves
}

plot_heat <- function(object, rows, along, y, response, style) {
  quantiles <- ask_one(object, rows, response, "_seen_quantiles", c(0.05, 0.5, 0.95))
  discrete <- is_discrete(object, rows)
  heat <- (if (discrete) discrete_heat else density_heat)(object, rows, y, response, style)
  view <- heat$view
  y <- heat$y
  density <- heat$heights
  values <- rows[[along]]
  ordinal <- !is_category(values)
  position <- if (ordinal) as.double(values) else seq_along(values)
  shades <- sweep(density, 2, jacobian(view, y), "*")
  # One narrow density would otherwise leave all the others white.
  peaks <- apply(shades, 1, max)
  shades <- pmin(shades, 3 * stats::median(peaks[peaks > 0]), na.rm = TRUE)
  # The second test keeps the edge of the first cell above 0.
  skewed <- is_skewed(values) && position[[2]] < 3 * position[[1]]
  draw(graphics::image, style,
    x = position, y = y, z = shades, col = heat_colours(), xlab = along,
    ylab = response_name(object, response), xaxt = "n", log = log_axes(skewed, view$logged)
  )
  if (ordinal) graphics::Axis(values, side = 1) else graphics::axis(1, position, paste(values))
  graphics::matlines(position, quantiles,
    type = if (ordinal) "l" else "p", pch = c(2, 16, 6), lty = c(2, 1, 2), col = "darkorange2",
    lwd = 1.5
  )
  graphics::box()
  if (!discrete && length(object$point_masses) > 0) add_discs(object, rows, position)
  note("Darker is denser; 5%, 50% and 95% quantiles in orange")
  list(along = values, y = y, density = density)
}

density_heat <- function(object, rows, y, response, style) {
  view <- if (is.null(y)) plot_view(object, rows, response, style, "ylim") else plain_view(y)
  y <- if (is.null(y)) view_points(view, 200) else sort(unique(y))
  list(view = view, y = y, heights = predict(object, rows, y = y, response = response))
}

plot_calibration <- function(object, response, style) {
  pit <- ask_observed(object, "_randomised_cdf", response)
  weights <- object$weights
  bins <- 10
  bin <- factor(pmin(floor(pit * bins), bins - 1), seq_len(bins) - 1)
  heights <- bins * tapply(weights, bin, sum, default = 0) / sum(weights)
  effective <- round(sum(weights)^2 / sum(weights^2))
  chance <- bins * stats::qbinom(c(0.025, 0.975), effective, 1 / bins) / effective
  draw(graphics::plot.default, style,
    x = 0:1, y = c(0, max(heights, chance)), type = "n", ylab = "Relative frequency",
    xlab = paste("Out-of-bag cdf at the observed", response_name(object, response))
  )
  graphics::rect(0:(bins - 1) / bins, 0, 1:bins / bins, heights, col = "skyblue3", border = "white")
  graphics::abline(h = c(1, chance), lty = c(1, 2, 2))
  note("Dashes: 95% range of a bar for calibrated, independent rows")
  pit
}

plot_importance <- function(object, style) {
  importance <- utils::tail(sort(covariate_importance(object)), 20)
  margins <- graphics::par("mai")
  on.exit(graphics::par(mai = margins))
  needed <- max(graphics::strwidth(names(importance), "inches")) + 0.4
  graphics::par(mai = replace(margins, 2, min(needed, graphics::par("fin")[[1]] / 2)))
  draw(graphics::barplot, style,
    height = importance, horiz = TRUE, las = 1, col = "skyblue3", border = NA, xlab = "Importance"
  )
  rev(importance)
}

plot_contour <- function(object, row, response, style) {
  if (is.null(response)) response <- 1:2
  pair <- if (ncol(object$y) > 1) unique(vapply(response, response_name, "", object = object))
  if (length(pair) != 2) abort("A contour needs two different responses of a joint density.")
  order <- c(pair, setdiff(names(object$y), pair))
  views <- lapply(1:2, function(at) {
    plot_view(object, row, pair[[at]], style, c("xlim", "ylim")[[at]])
  })
  axes <- lapply(views, view_points, 60)
  widths <- 1
  if (length(order) == 3) {
    levels <- stats::pnorm(seq(-3.5, 3.5, length.out = 41))
    edges <- as.vector(predict(object, row, p = levels, response = order[[3]]))
    widths <- diff(edges)
    axes[[3]] <- edges[-1] - widths / 2
  }
  density <- predict(object, row, y = expand.grid(stats::setNames(axes, order)))
  density <- matrix(matrix(density, ncol = length(widths)) %*% widths, 60)
  drawn <- shown <- list(x = axes[[1]], y = axes[[2]], z = density)
  shown$z <- density * outer(jacobian(views[[1]], drawn$x), jacobian(views[[2]], drawn$y))
  logged <- vapply(views, `[[`, TRUE, "logged")
  # The paler colours only, so that the contours' labels can be read.
  pale <- heat_colours()[1:36]
  draw(graphics::image, style,
    x = shown, col = pale, xlab = pair[[1]], ylab = pair[[2]],
    log = log_axes(logged[[1]], logged[[2]])
  )
  graphics::contour(shown, add = TRUE, nlevels = 6, col = "grey20")
  graphics::box()
  note(row_labels(object, row), if (any(logged)) paste0(". ", density_label(pair[logged])))
  drawn
}
