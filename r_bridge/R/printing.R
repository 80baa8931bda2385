# Results that hold many rows print a screenful at most.

#' @export
print.density_population <- function(x, ...) {
  rows <- if (is.null(x$rows)) {
    "the rows of the fit, out of bag"
  } else {
    count <- if (is.list(x$rows)) max(0, vapply(x$rows, NROW, 1)) else NROW(x$rows)
    paste(count, ngettext(count, "row", "rows"))
  }
  kind <- if (length(x$weights) > 1) "weighted average" else "average"
  writeLines(paste("A population: the", kind, "of", rows))
  invisible(x)
}

#' @export
print.density_band <- function(x, ...) {
  print_start(x, NULL, ...)
}

#' @export
print.density_contrast <- print.density_band

#' @export
print.density_explanation <- function(x, ...) {
  of <- attr(x, "labels")$of
  print_start(x, if (!is.null(of)) paste("Contributions to the", of), ...)
}

print_start <- function(x, title, ...) {
  shown <- if (nrow(x) > 20) 10 else nrow(x)
  writeLines(as.character(title))
  print(utils::head(as.data.frame(x), shown), ...)
  if (shown < nrow(x)) cat("... and", nrow(x) - shown, "more lines; as.data.frame() shows all\n")
  invisible(x)
}
