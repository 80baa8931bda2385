#' The estimators that the paper compares with
#'
#' `kernel_density_ratio()` divides a kernel estimate of the joint density by one of the
#' covariates' density, with triweight kernels and rule-of-thumb bandwidths. `truncated_mle()`
#' maximises the likelihood within the family of a simulation design.
#'
#' @param formula Such as `y ~ x1 + x2`, with numeric covariates and no missing values.
#'   `truncated_mle()` needs the design's four covariates, in order.
#' @param data A data frame.
#' @inheritParams design_sample
#' @param object A fit from either function.
#' @param newdata A data frame; by default the training data.
#' @param y A vector of g values of the response, or an m by g matrix that gives each row its own.
#' @param ... Not used.
#' @return An object of class `density_baseline`, with `bandwidths` or `coefficients`. `predict()`
#'   gives an m by g matrix of densities.
#' @examples
#' draws <- design_sample("D1", 500, seed = 1)
#' centre <- data.frame(x1 = 0.5, x2 = 0.5, x3 = 0.5, x4 = 0.5)
#' predict(kernel_density_ratio(y ~ x1 + x2, draws), centre, y = c(0.25, 0.75))
#' predict(truncated_mle(y ~ ., draws, "D1"), centre, y = c(0.25, 0.75))
#' @export
kernel_density_ratio <- function(formula, data = NULL) {
  object <- read_training(formula, data)
  object$bandwidths <- list(
    joint = baseline_estimates(object, "joint_bandwidths_", c(names(object$y), names(object$x))),
    marginal = baseline_estimates(object, "marginal_bandwidths_", names(object$x))
  )
  structure(object, class = "density_baseline")
}

#' @rdname kernel_density_ratio
#' @export
truncated_mle <- function(formula, data = NULL, design) {
  object <- c(read_training(formula, data), design = read_design(design))
  object$coefficients <- baseline_estimates(object, "coefficients_", paste0("b", 1:6))
  structure(object, class = "density_baseline")
}

#' @rdname kernel_density_ratio
#' @export
predict.density_baseline <- function(object, newdata = NULL, y, ...) {
  refuse_dots(...)
  covariates <- new_covariates(object, newdata)
  if (!is.null(object$design)) covariates <- as_numbers(covariates, "newdata")
  call_method(baseline_handle(object), "pdf", as_numbers(y, "y"), covariates)
}

#' @export
print.density_baseline <- function(x, ...) {
  if (is.null(x$design)) {
    cat("Kernel density ratio on", nrow(x$y), "rows, with bandwidths:\n")
    print(rbind(joint = x$bandwidths$joint, marginal = c(NA, x$bandwidths$marginal)), na.print = "")
  } else {
    cat("Maximum likelihood for design", x$design, "on", nrow(x$y), "rows:\n")
    print(x$coefficients)
  }
  invisible(x)
}

baseline_handle <- function(object) {
  cached_handle(object, function() {
    if (is.null(object$design)) {
      return(python("fit_kernel", covariates = object$x, responses = object$y))
    }
    python("fit_mle",
      design = object$design, covariates = as_numbers(object$x, "data"),
      response = as_numbers(drop(as.matrix(object$y)), "The response")
    )
  })
}

baseline_estimates <- function(object, attribute, labels) {
  stats::setNames(call_method(baseline_handle(object), attribute), labels)
}
