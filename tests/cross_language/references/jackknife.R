# Jackknives over the trees of one query. `means` has a row for each tree: 1 or 0 for a filled or
# empty leaf, then the leaf's mean of each basis function. Only filled leaves count.

forest_moments <- function(means) {
  colMeans(means[means[, 1] > 0, -1, drop = FALSE])
}

# The feasible standard error of Algorithm 2. `drawn` is trees by rows, 1 in a tree's subsample;
# `deleted` has a line of row numbers for each deleted set; `slopes` is the paper's T.
feasible_error <- function(means, drawn, deleted, slopes) {
  without <- apply(deleted, 1, function(set) {
    forest_moments(means[rowSums(drawn[, set]) == 0, , drop = FALSE])
  })
  without <- without[, !is.nan(without[1, ])]
  squares <- rowSums((slopes %*% (without - rowMeans(without)))^2)
  sqrt((ncol(drawn) - ncol(deleted)) / (ncol(deleted) * ncol(without)) * squares)
}

# A one-way analysis of variance of the trees by their groups. Empty leaves make the estimate a
# ratio of two means over trees, so each tree enters by its residual, as in any ratio estimator.
group_covariances <- function(means, groups) {
  filled <- means[, 1]
  trees <- list(
    residual = (means[, -1] - outer(filled, forest_moments(means))) / mean(filled),
    group = factor(groups)
  )
  fit <- lm(residual ~ 0 + group, trees)
  list(between = cov(coef(fit)), within = estVar(fit))
}
