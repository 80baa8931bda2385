test_that("effects find the truth, with a factor's first level as the reference", {
  found <- effect(fit, "m", between = c(1, 3))
  expect_lt(abs(coef(found) - 2), 3 * found$table$std_error)
  expect_equal(unname(coef(effect(fit, "m"))), 1, tolerance = 0.15)
  expect_named(coef(effect(fit, "g")), "g: a - b")
  expect_equal(coef(effect(fit, "g", between = c("a", "b")))[[1]], -coef(effect(fit, "g"))[[1]])
  doubled <- effect(fit, "m", function(dist, y) 2 * dist$mean(), y = 0, between = c(1, 3))
  expect_equal(c(vcov(doubled)), 4 * c(vcov(found)))
})

test_that("a result has a model's methods, also after it is stored", {
  found <- reread(effect(fit, "m", p = 2:5 / 7, by = "g", between = c(1, 3)))
  table <- generics::tidy(found)
  expect_named(table, c(
    "term", "g", "at", "estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high"
  ))
  expect_identical(as.character(table$g), rep(c("b", "a"), each = 4))
  alone <- effect(fit, "m", p = 2:5 / 7, among = train$g == "b", between = c(1, 3))
  expect_equal(unname(vcov(found)[1:4, 1:4]), unname(vcov(alone)))
  expect_equal(unname(sqrt(diag(vcov(found)))), table$std.error)
  expect_equal(confint(found, level = 0.95 + 1e-12), confint(found), ignore_attr = TRUE)
  expect_lt(summary(found)$tests$zero[[1]], 0.001)
  expect_output(print(summary(found)), "quantile of y.*effective_rows")
  withr::local_pdf(NULL)
  plot(found)
  expect_gt(par("usr")[[4]], max(table$conf.high))
  skip_if_not_installed("ggplot2")
  drawn <- ggplot2::layer_data(ggplot2::autoplot(found), 3)
  expect_setequal(drawn$y, table$estimate)
})

test_that("a gap is that of the sample, and rows that the fit dropped are skipped", {
  gappy <- transform(train, y = replace(y, 1:5, NA))
  model <- quietly(quick(y ~ v + m + g, gappy, support = list(function(d) d$m - 10, NULL)))
  gap <- coef(decompose_gap(model, "g"))
  expect_equal(gap[["total"]], coef(lm(y ~ g, gappy))[[2]], tolerance = 1e-4)
  expect_equal(gap[["total"]], gap[["composition"]] + gap[["structure"]])
  expect_equal(
    coef(effect(model, "g", among = gappy$v > 2)),
    coef(effect(model, "g", among = gappy$v[-(1:5)] > 2))
  )
  expect_refusal(effect(model, "m"), "`support` depends on 'm'")
})

test_that("what cannot be answered is refused", {
  expect_refusal(effect(fit, "gg"), "no covariate 'gg'")
  expect_refusal(effect(fit, "g", between = c("a", "z")), "no level 'z'")
  expect_refusal(effect(fit, "g", by = "w"), "no column")
  expect_refusal(effect(fit, "g", among = TRUE), "each of the 300 rows")
  expect_refusal(effect(fit, "g", data = train), "did you mean `newdata`")
  expect_refusal(effect(lm(y ~ g, train), "g"), "Expected a fit")
  curved <- quick(y ~ v + I(v^2) + log(m), train)
  expect_refusal(effect(curved, "v"), "cannot move apart")
  expect_refusal(effect(curved, "m"), "enters the formula as log\\(m\\)")
})
