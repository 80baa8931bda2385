# Where the plots of an explanation put its contributions, in base graphics and in ggplot2.

arrange_contributions <- function(x, row) {
  labels <- attr(x, "labels")
  if (is.null(labels) || nrow(x) == 0) abort("Plot some rows of explain(), with all its columns.")
  table <- as.data.frame(x)
  if (!is.null(row)) {
    if (length(row) != 1 || !row %in% table$row) abort("`row` must be one of the explained rows.")
    table <- table[table$row == row, ]
  }
  is_one <- length(unique(table$row)) == 1
  table$name <- table$covariate
  if (is_one) table$name <- paste(table$name, "=", short_values(table$value))
  label <- paste("Contribution to", labels$of)
  if (!is.null(table$at)) {
    if (!is_one) label <- paste("Mean absolute contribution to", labels$of)
    table <- contribution_curves(table, is_one)
    return(list(kind = "curves", table = table, label = label, across = labels$across))
  }
  table <- largest_contributions(table, 15)
  table$line <- nlevels(table$name) + 1 - as.integer(table$name)
  if (is_one) contribution_steps(table, labels$of) else contribution_dots(table, label)
}

# `name` becomes a factor from the largest down, whose last level sums those beyond the `most`.
largest_contributions <- function(table, most) {
  ranked <- names(sort(tapply(abs(table$contribution), table$name, mean), decreasing = TRUE))
  if (length(ranked) > most) {
    is_rest <- table$name %in% ranked[-seq_len(most - 1)]
    ranked <- c(ranked[seq_len(most - 1)], paste(length(ranked) - most + 1, "others"))
    rest <- table[is_rest, ]
    places <- paste(rest$row, rest$at)
    rest$contribution <- stats::ave(rest$contribution, places, FUN = sum)
    rest[c("name", "value")] <- list(ranked[[most]], NA)
    table <- rbind(table[!is_rest, ], rest[!duplicated(places), ])
  }
  table$name <- factor(table$name, ranked)
  table
}

contribution_steps <- function(table, label) {
  table <- table[order(table$line), ]
  table$end <- table$baseline + cumsum(table$contribution)
  table$start <- table$end - table$contribution
  table$colour <- ifelse(table$contribution > 0, "firebrick3", "dodgerblue3")
  marks <- c(table$baseline[[1]], table$end[[nrow(table)]])
  caption <- toString(paste(c("Baseline", "prediction"), short_values(marks)))
  list(kind = "steps", table = table, label = label, marks = marks, caption = caption)
}

contribution_dots <- function(table, label) {
  ranks <- stats::ave(suppressWarnings(as.double(table$value)), table$name, FUN = function(values) {
    (rank(values, "keep") - 0.5) / sum(!is.na(values))
  })
  table$colour <- grDevices::colorRampPalette(c("dodgerblue2", "red2"))(64)[ceiling(64 * ranks)]
  table$colour[is.na(ranks)] <- "grey45"
  # Multiples of the golden ratio spread neighbours apart, and leave R's generator alone.
  places <- stats::ave(table$contribution, table$name, FUN = function(v) rank(v, TRUE, "first"))
  table$line <- table$line + 0.5 * ((places * 0.618) %% 1 - 0.5)
  caption <- "Blue: a low value; red: high; dark grey: a category or missing"
  list(kind = "dots", table = table, label = label, marks = 0, caption = caption)
}

contribution_curves <- function(table, is_one) {
  table <- largest_contributions(table, 8)
  if (!is_one) {
    if (length(unique(lapply(split(table$at, table$row), unique))) > 1) {
      abort("Each row has its own grid. Choose one, as in row = 1, or give explain() one `y`.")
    }
    places <- paste(table$name, table$at)
    table$contribution <- stats::ave(abs(table$contribution), places)
    table <- table[!duplicated(places), ]
  }
  table[order(table$at), ]
}

short_values <- function(values) {
  numbers <- suppressWarnings(as.double(values))
  is_decimal <- is.numeric(values) | (!is.na(numbers) & grepl(".", values, fixed = TRUE))
  ifelse(is_decimal, vapply(numbers, format, "", digits = 4), strtrim(values, 24))
}
