why <- explain(fit, new, p = 0.9, n_background = 6)

test_that("contributions add up to the prediction, from the background's baseline", {
  expect_named(why, c("row", "covariate", "value", "contribution", "baseline"))
  totals <- c(tapply(why$contribution, why$row, sum)) + why$baseline[[1]]
  expect_equal(totals, c(predict(fit, new, p = 0.9)), ignore_attr = TRUE)
  background <- attr(why, "background")
  expected <- sum(background$weight * predict(fit, train[background$row, ], p = 0.9))
  expect_equal(why$baseline, rep(expected, 12))
  expect_equal(why$value[why$covariate == "g"], as.character(new$g))
  by_function <- explain(fit, new, function(dist, p) dist$quantile(p), p = 0.9, n_background = 6)
  expect_equal(by_function$contribution, why$contribution)
  expect_refusal(explain(fit), "newdata")
  expect_refusal(explain(fit, average(new)), "give rows")
  expect_refusal(explain(1), "must be a fit")
})

test_that("explain() serves both packages, whichever of it and dplyr is attached last", {
  skip_if_not_installed("dplyr")
  expect_equal(dplyr::explain(fit, new, p = 0.9, n_background = 6), why)
  withr::local_package("dplyr", warn.conflicts = FALSE)
  registerS3method("explain", "a_query", function(x, ...) list(...), asNamespace("dplyr"))
  expect_equal(grfdens::explain(structure(1, class = "a_query"), 2), list(2))
  expect_error(grfdens::explain(1), "no applicable method")
})

test_that("long results print briefly", {
  expect_output(print(average(train, "v")), "^A population: the weighted average of 300 rows$")
  expect_output(print(average()), "rows of the fit")
  printed <- capture.output(confint(fit, new, bias = FALSE))
  expect_length(printed, 12)
  expect_match(printed[[12]], "394 more lines")
  expect_output(print(why), "Contributions to the 0.9 quantile of y")
})

test_that("a row's steps lead from the baseline to its prediction", {
  withr::local_pdf(NULL)
  for (row in list(NULL, 2)) expect_identical(plot(why, row), why)
  ends <- c(why$baseline[[1]], predict(fit, new[2, ], p = 0.9))
  expect_equal(arrange_contributions(why, 2)$marks, ends)
  merged <- largest_contributions(transform(why, name = covariate), 2)
  expect_equal(levels(merged$name), c("v", "2 others"))
  expect_equal(tapply(merged$contribution, merged$row, sum), tapply(why$contribution, why$row, sum))
  curves <- explain(fit, new[1:2, ], "cdf", n_background = 2)
  expect_identical(plot(curves, 1), curves)
  expect_refusal(plot(curves), "its own grid")
})

test_that("autoplot draws the numbers of fits, bands and explanations", {
  skip_if_not_installed("ggplot2")
  drawn <- function(..., layer = 1) ggplot2::layer_data(ggplot2::autoplot(...), layer)
  band <- confint(fit, new[1, ], y = grid, of = "cdf", bias = FALSE)
  expect_equal(drawn(band, layer = 2)$ymax, band$upper)
  expect_equal(drawn(fit, new[1, ], y = 2:6, level = NULL)$y, c(predict(fit, new[1, ], y = 2:6)))
  expect_equal(drawn(fit, new, of = "mean", level = NULL)$y, unname(predict(fit, new)))
  expect_gt(min(diff(drawn(fit, along = "m", layer = 3)$y)), 0)
  expect_equal(mean(drawn(fit, type = "calibration")$y), 1)
  for (p in list(NULL, c(0.1, 0.9))) {
    gap <- contrast(fit, new[1, ], new[2, ], p = p, of = if (is.null(p)) "mean")
    expect_equal(drawn(gap)$y, gap$difference)
  }
  expect_setequal(drawn(why)$x, why$contribution)
  floored <- quick(pmax(y, 4) ~ v, train, point_masses = 4)
  legend <- levels(ggplot2::autoplot(floored, new[1, ], level = NULL)$data$name)
  expect_match(legend, sprintf("%.0f%% at 4", 100 * predict(floored, new[1, ], 4, "pmf")))
  expect_refusal(ggplot2::autoplot(fit, new, along = "v"), "no use")
})

test_that("parsnip fits and predicts through the engine", {
  skip_if_not_installed("parsnip", "1.3.0")
  model <- parsnip::rand_forest("regression", trees = 200, min_n = 5, mtry = 3) |>
    parsnip::set_engine("grfdens",
      n_basis = 6, penalty = 1e-4, center = FALSE, transform = "none", seed = 1
    )
  fitted <- parsnip::fit(model, y ~ ., train)
  expect_equal(predict(fitted, new)$.pred, unname(predict(fit, new)))
  for (kind in c("confidence", "prediction")) {
    found <- predict(fitted, new, paste0(substr(kind, 1, 4), "_int"), level = 0.8)
    expected <- predict(fit, new, interval = kind, level = 0.8)[, -1]
    expect_equal(as.matrix(found), expected, ignore_attr = TRUE)
  }
  expected <- unname(predict(fit, new, p = c(0.1, 0.9)))
  found <- predict(fitted, new, "quantile", quantile_levels = c(0.1, 0.9))
  expect_equal(as.matrix(found$.pred_quantile), expected)

  model <- parsnip::set_mode(model, "quantile regression", quantile_levels = c(0.1, 0.9))
  weights <- parsnip::importance_weights(train$m)
  fitted <- parsnip::fit_xy(model, train[1:3], train$y, case_weights = weights)
  expected <- unname(predict(quick(y ~ ., train, weights = train$m + 0), new, p = c(0.1, 0.9)))
  expect_equal(as.matrix(predict(fitted, new)$.pred_quantile), expected)
})
