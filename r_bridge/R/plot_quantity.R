# Any quantity of the densities, such as a survival curve. Python chooses its grid and its shape.

# NULL for the density, which has plots of its own.
read_plotted <- function(object, of, y, p, response) {
  asked <- if (!is.null(of) || !is.null(p)) read_quantity(object, of, y, p, response)
  if (!identical(asked$name, "density")) asked
}

plot_quantity <- function(object, rows, asked, level, uniform, response, style) {
  if (count_rows(rows) > 8) abort("`of` draws up to 8 curves; give their rows as `newdata`.")
  if (is.null(level) && uniform) abort("`uniform` asks for a band; give a `level`.")
  question <- list(`_curves` = list(asked$grid, asked$quantity, level, uniform))
  found <- ask(object, rows, response, question)[[1]]
  names(found) <- c("frame", "shape", "heights", "label", "across")
  band <- label_result(found$frame, "", object)
  takes <- c(quantities[[asked$name]]$takes, "y")[[1]]
  estimate <- band[[if (takes == "nothing") 2 else 3]]
  across <- band[[if (takes == "nothing") 1 else 2]]
  labels <- row_labels(object, rows)
  colours <- row_colours(length(labels))
  draw(graphics::plot.default, style,
    x = range(across) + (takes == "nothing") * c(-0.5, 0.5), y = found$heights, type = "n",
    xlab = switch(takes, y = response_name(object, response), p = "Level", ""),
    ylab = sub("^(.)", "\\U\\1", found$label, perl = TRUE),
    xaxt = if (takes == "nothing") "n" else "s"
  )
  for (row in seq_along(labels)) {
    own <- intersect(order(across), which(band$row == row))
    draw_curve(across[own], estimate[own], band[own, ], found$shape, colours[[row]])
  }
  if (takes == "nothing") {
    graphics::axis(1, seq_along(labels), labels)
  } else {
    add_legend(labels, left = across[which.max(estimate)] > mean(range(across)), lwd = 2)
  }
  if (!is.null(level)) note(band_caption(level, uniform))
  as_band(name_band(band, takes == "p"), object, asked, level, uniform, response)
}

# `limits` may lack the columns `lower` and `upper`.
draw_curve <- function(across, estimate, limits, shape, colour) {
  has_band <- !is.null(limits$lower)
  if (shape == "points") {
    if (has_band) graphics::segments(across, limits$lower, y1 = limits$upper, col = colour)
    return(graphics::points(across, estimate, col = colour, pch = 16))
  }
  at <- held <- which(!is.na(estimate))
  if (shape == "steps") {
    at <- rep(at, each = 2)[-1]
    held <- utils::head(rep(held, each = 2), -1)
  }
  if (has_band) shade(across[at], limits$lower[held], limits$upper[held], colour)
  graphics::lines(across[at], estimate[held], col = colour, lwd = 2)
}
