# The exponential series of section 2, and its derivative of section 3.1.

# orthopolynom normalises on [-1, 1], which is twice as long as [0, 1].
make_basis <- function(size) {
  polynomials <- orthopolynom::legendre.polynomials(size, normalized = TRUE)[-1]
  function(y) sqrt(2) * do.call(cbind, orthopolynom::polynomial.values(polynomials, 2 * y - 1))
}

basis_values <- function(y, size) {
  make_basis(size)(y)
}

# Products of total degree 1 to `degree`; each term's exponents are its first two rows.
product_basis <- function(points, degree) {
  exponents <- as.matrix(expand.grid(0:degree, 0:degree))
  margins <- lapply(1:2, function(j) cbind(1, basis_values(points[, j], degree)))
  apply(exponents[rowSums(exponents) %in% 1:degree, ], 1, function(e) {
    c(e, margins[[1]][, e[1] + 1] * margins[[2]][, e[2] + 1])
  })
}

integral <- function(f) {
  integrate(f, 0, 1, rel.tol = 1e-11, abs.tol = 1e-12)$value
}

series <- function(theta, phi) {
  normaliser <- integral(function(y) exp(phi(y) %*% theta))
  density <- function(y) c(exp(phi(y) %*% theta)) / normaliser
  list(
    theta = theta, phi = phi, normaliser = normaliser, density = density,
    expect = function(f) integral(function(y) f(phi(y)) * density(y))
  )
}

series_moments <- function(fit) {
  vapply(seq_along(fit$theta), function(j) fit$expect(function(terms) terms[, j]), 1)
}

# The moment equations are the first-order conditions of this convex problem.
match_moments <- function(mu) {
  phi <- make_basis(length(mu))
  found <- optim(0 * mu,
    function(theta) log(series(theta, phi)$normaliser) - sum(theta * mu),
    function(theta) series_moments(series(theta, phi)) - mu,
    method = "BFGS", control = list(reltol = 1e-15, maxit = 500)
  )
  stopifnot(found$convergence == 0)
  series(found$par, phi)
}

# The estimate from the forest's weights on the training responses.
weighted_fit <- function(weights, y, size) {
  match_moments(colSums(weights * basis_values(y, size)))
}

series_density <- function(fit, grid) {
  fit$density(grid)
}

series_cdf <- function(fit, grid) {
  vapply(grid, function(end) integrate(fit$density, 0, end, rel.tol = 1e-11)$value, 1)
}

# The paper's T, with a row for each value of the grid.
sensitivity <- function(fit, grid) {
  mu <- series_moments(fit)
  product <- function(j, k) fit$expect(function(terms) terms[, j] * terms[, k])
  covariance <- outer(seq_along(mu), seq_along(mu), Vectorize(product)) - tcrossprod(mu)
  fit$density(grid) * sweep(fit$phi(grid), 2, mu) %*% solve(covariance)
}
