# The range and the scale on which a plot shows a response. Python chooses them.

plot_view <- function(object, rows, response, style, limits) {
  view <- ask_one(object, rows, response, "_view")
  # Whoever sets `log`, or limits that a log axis cannot show, has chosen the scale.
  free <- is.null(style[["log"]]) && all(style[[limits]] > 0)
  list(ends = c(view[[1]], view[[2]]), logged = view[[3]] && free)
}

plain_view <- function(values) {
  list(ends = range(values), logged = FALSE)
}

# Points that are evenly spaced on the page.
view_points <- function(view, count) {
  even <- function(ends) seq(ends[[1]], ends[[2]], length.out = count)
  if (view$logged) exp(even(log(view$ends))) else even(view$ends)
}

# The factor on a density that keeps its area on the page equal to its probability.
jacobian <- function(view, points) {
  if (view$logged) points else rep(1, length(points))
}

log_axes <- function(across, up = FALSE) {
  paste(c("x", "y")[c(across, up)], collapse = "")
}

density_label <- function(logged) {
  if (length(logged) == 0) {
    return("Density")
  }
  paste("Density per unit of", paste("log", logged, collapse = " and "))
}
