# The paper's oracle kernel estimator (section 4). `sample` has the response first.

triweight <- function(u) {
  # The triweight kernel is the Beta(4, 4) density stretched over [-1, 1].
  dbeta((u + 1) / 2, 4, 4) / 2
}

bandwidths <- function(sample) {
  1.06 * apply(sample, 2, sd) * nrow(sample)^(-1 / (4 + ncol(sample)))
}

kernel_density <- function(point, sample) {
  widths <- bandwidths(sample)
  mean(apply(triweight(scale(sample, point, widths)), 1, prod)) / prod(widths)
}

kernel_ratio <- function(sample, queries, grid) {
  t(apply(queries, 1, function(x) {
    joint <- vapply(grid, function(y) kernel_density(c(y, x), sample), 1)
    joint / kernel_density(x, sample[, -1, drop = FALSE])
  }))
}

# KernSmooth's bandwidth is the half-width of a kernel with bounded support.
binned_density <- function(values, width, grid) {
  KernSmooth::bkde(values, "triweight",
    bandwidth = width, gridsize = length(grid), range.x = range(grid)
  )$y
}
