# What all plots share.

# Call a plotting function with defaults that the user's `style` overrides.
draw <- function(plotter, style, ...) {
  do.call(plotter, utils::modifyList(list(...), style), quote = TRUE)
}

note <- function(..., adj = 1) {
  size <- 0.75 * graphics::par("cex")
  line <- if (adj == 1) 0.2 else 1
  graphics::mtext(paste0(...), side = 3, line = line, adj = adj, cex = size, col = "grey30")
}

row_colours <- function(count) {
  grDevices::palette.colors(9)[c(6, 7, 4, 8, 2, 3, 1, 9)][seq_len(count)]
}

heat_colours <- function() {
  grDevices::hcl.colors(64, "Blues 3", rev = TRUE)
}

add_legend <- function(labels, left = FALSE, ...) {
  corner <- if (left) "topleft" else "topright"
  graphics::legend(corner, labels, col = row_colours(length(labels)), bty = "n", cex = 0.85, ...)
}

shade <- function(across, lower, upper, colour) {
  fill <- grDevices::adjustcolor(colour, 0.2)
  graphics::polygon(c(across, rev(across)), c(lower, rev(upper)), col = fill, border = NA)
}

band_caption <- function(level, uniform) {
  paste0(100 * level, "% ", if (uniform) "uniform" else "pointwise", " bands")
}

draw_band <- function(across, estimate, band, colour, as_curve) {
  if (as_curve) {
    shade(across, band$lower, band$upper, colour)
    graphics::lines(across, estimate, col = colour, lwd = 2)
  } else {
    graphics::segments(across, band$lower, y1 = band$upper, col = colour, lwd = 2)
    graphics::points(across, estimate, col = colour, pch = 16)
  }
}
