# Korostelev and Tsybakov's boundary (section S.3) for two covariates, as linear programmes in the
# covariates' own units.

quadratic_terms <- function(x) {
  cbind(1, x, x^2, x[, 1] * x[, 2])
}

# Simpson's rule is exact for quadratics.
mean_over_rectangle <- function(from, to) {
  nodes <- expand.grid(seq(from[1], to[1], length.out = 3), seq(from[2], to[2], length.out = 3))
  colSums(quadratic_terms(as.matrix(nodes)) * c(outer(c(1, 4, 1), c(1, 4, 1)))) / 36
}

tightest <- function(cost, terms, y, upper) {
  free <- list(lower = list(ind = seq_along(cost), val = rep(-Inf, length(cost))))
  # Rglpk's own conversion of a dense matrix spends seconds on a search for repeated entries.
  terms <- structure(class = "simple_triplet_matrix", list(
    i = c(row(terms)), j = c(col(terms)), v = c(terms), nrow = nrow(terms), ncol = ncol(terms)
  ))
  Rglpk::Rglpk_solve_LP(cost, terms, rep(if (upper) ">=" else "<=", length(y)), y, free,
    max = !upper, control = list(canonicalize_status = FALSE)
  )
}

fit_rectangle <- function(x, y, from, to, upper) {
  glpk <- c(optimal = 5, unbounded = 6)
  terms <- quadratic_terms(x)
  found <- tightest(mean_over_rectangle(from, to), terms, y, upper)
  unbounded <- found$status == glpk[["unbounded"]]
  if (unbounded) found <- tightest(colMeans(unique(terms)), terms, y, upper)
  stopifnot(found$status == glpk[["optimal"]])
  # Every optimum touches the points with a nonzero dual, so it is unique if they determine it.
  touching <- terms[abs(found$auxiliary$dual) > 1e-9, , drop = FALSE]
  list(
    objective = found$optimum, unbounded = unbounded, fitted = c(terms %*% found$solution),
    unique = qr(touching)$rank == ncol(terms)
  )
}

# Four rectangles meet at the midpoint of the ranges. The second covariate's half varies fastest.
boundary <- function(x, y, upper = TRUE) {
  edges <- apply(x, 2, function(values) seq(min(values), max(values), length.out = 3))
  halves <- sapply(1:2, function(j) findInterval(x[, j], edges[, j], rightmost.closed = TRUE))
  cell <- interaction(halves[, 2], halves[, 1])
  fits <- lapply(split(seq_along(y), cell), function(rows) {
    corner <- function(step) edges[cbind(halves[rows[1], ] + step, 1:2)]
    fit_rectangle(x[rows, ], y[rows], corner(0), corner(1), upper)
  })
  each <- function(name) sapply(fits, `[[`, name, simplify = name != "fitted")
  list(
    objective = each("objective"), unbounded = each("unbounded"), unique = each("unique")[cell],
    fitted = unsplit(each("fitted"), cell)
  )
}

standardised_bids <- function(x, bids) {
  lowest <- min(log(bids))
  (log(bids) - lowest) / (boundary(x, log(bids))$fitted - lowest)
}
