# Point masses in plots: stems, alone or beside densities, and discs on a heat map.

is_discrete <- function(object, rows) {
  length(object$point_masses) > 0 && ask_one(object, rows, NULL, "_is_discrete")
}

# A data frame of row, y, pmf and any band. Without `y`, at the values that Python would draw.
ask_stems <- function(object, rows, y, level, uniform) {
  ask_one(object, rows, NULL, "_stems", read_responses(object, y, NULL), level, uniform)
}

plot_discrete <- function(object, rows, y, level, uniform, style) {
  stems <- ask_stems(object, rows, y, level, uniform)
  values <- sort(unique(stems$y))
  gap <- if (length(values) > 1) min(diff(values)) else 1
  draw(graphics::plot.default, style,
    x = range(values) + c(-gap, gap) / 2, y = c(0, 1.1 * max(stems$pmf, stems$upper)), type = "n",
    xlab = names(object$y), ylab = "Probability"
  )
  colours <- row_colours(count_rows(rows))
  draw_stems(stems, colours, step = 0.6 * gap / length(colours), height = 1)
  right_heavy <- stems$y[which.max(stems$pmf)] > mean(range(values))
  add_legend(row_labels(object, rows), left = right_heavy, pch = 16)
  if (!is.null(level)) note(band_caption(level, uniform))
  stems
}

# On the densities just drawn, whose plot is `height` high for a probability of 1.
add_stems <- function(object, rows, level, uniform, height) {
  stems <- ask_stems(object, rows, NULL, level, uniform)
  step <- if (graphics::par("xlog")) 0 else 0.012 * diff(graphics::par("usr")[1:2])
  draw_stems(stems, row_colours(count_rows(rows)), step, height)
  marks <- seq(0, 1, 0.2)
  graphics::axis(4, marks * height, marks)
  note("Stems: probabilities, on the right axis", adj = 0)
  stems
}

# The rows' stems stand side by side, `step` apart.
draw_stems <- function(stems, colours, step, height) {
  across <- stems$y + (stems$row - (length(colours) + 1) / 2) * step
  colours <- colours[stems$row]
  if (!is.null(stems$lower)) {
    graphics::segments(across, height * stems$lower, y1 = height * stems$upper,
      col = grDevices::adjustcolor(colours, 0.3), lwd = 6, lend = "butt"
    )
  }
  graphics::segments(across, 0, y1 = height * stems$pmf, col = colours)
  graphics::points(across, height * stems$pmf, pch = 16, cex = 0.8, col = colours)
}

# What a heat map shows of a discrete law: even cells of y, and their probabilities.
discrete_heat <- function(object, rows, y, ...) {
  if (is.null(y)) {
    heat <- ask_one(object, rows, NULL, "_heat")
    heights <- heat[[2]]
    y <- seq(heat[[1]][[1]], heat[[1]][[2]], length.out = ncol(heights))
  } else {
    y <- sort(unique(y))
    heights <- predict(object, rows, y = y, type = "pmf")
  }
  list(view = plain_view(y), y = y, heights = heights)
}

# A disc for each point mass, whose area is its probability.
add_discs <- function(object, rows, position) {
  shown <- unique(round(seq(1, nrow(rows), length.out = 30)))
  masses <- predict(object, rows[shown, , drop = FALSE], y = object$point_masses, type = "pmf")
  graphics::points(position[shown][row(masses)], object$point_masses[col(masses)],
    cex = 2 * sqrt(masses), pch = 16, col = "firebrick", xpd = TRUE
  )
  note("Discs: point masses", adj = 0)
}
