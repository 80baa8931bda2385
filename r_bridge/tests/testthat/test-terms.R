# The covariates that a formula gives for new rows. No forest is needed to see them.
covariates_of <- function(formula, data = train) {
  recipe <- read_training(formula, data)$recipe
  function(newdata) unname(as.matrix(build(recipe, "covariates", as_frame(newdata, "newdata"))))
}

graded <- transform(train,
  size = cut(v, 3, c("small", "medium", "large"), ordered_result = TRUE),
  holed = replace(v, 2:3, NA), signed = v - 3, code = factor(10 * m)
)

test_that("a row alone gets the values that R gives it among all training rows", {
  terms <- expression(
    I(v - mean(v)), I((v - min(v)) / diff(range(v))), I(scale(v)^2), base::scale(v),
    scale(v, FALSE), scale(cbind(v, m))[, 1], poly(v, 2), I(poly(v, 3)[, 2]),
    poly(v, m, degree = 2), splines::ns(df = 3, x = v), splines::bs(v, 4), cut(v, 3),
    cut(v, 4, labels = FALSE), cut(v, quantile(v), include.lowest = TRUE), ecdf(v)(v),
    pmin(v, quantile(v, 0.99)), ifelse(is.na(holed), median(holed, na.rm = TRUE), holed),
    as.integer(size), as.numeric(factor(m * 2)), c(5, 1, 3)[size], I(size > "small"),
    relevel(g, "a"), factor(m, labels = c("x", "y", "z")), interaction(g, m),
    as.numeric(as.character(code)), tapply(v, g, mean)[g], replace(signed, which(signed < 0), 0),
    sapply(v, function(m) m^2), I(v * rep(2, length(v))), I(v - mean(graded$m)),
    ifelse(m > 2, NA, v), ifelse(m > 2, NA, "low"), splines::ns(holed, 2), scale(holed)
  )
  for (term in terms) {
    covariates <- covariates_of(eval(bquote(y ~ .(term))), graded)
    expected <- unname(as.matrix(eval(term, graded)))
    for (row in c(2, 17, 120, which.max(graded$v) - 1)) {
      alone <- rapply(graded[row, ], as.character, "factor", how = "replace")
      found <- as.vector(covariates(alone), typeof(expected))
      expect_equal(found, c(expected[row, ]), label = deparse1(term))
    }
    expect_identical(nrow(covariates(graded[0, ])), 0L)
  }
})

test_that("what training never met is still handled as the term says", {
  filled <- covariates_of(y ~ ifelse(is.na(v), mean(v, na.rm = TRUE), v))
  expect_equal(c(filled(list(v = NA))), mean(train$v))
  expect_equal(c(covariates_of(y ~ replace(v, which(v < 0), 0))(list(v = c(-1, 2)))), c(0, 2))
  expect_equal(c(covariates_of(y ~ cut(v, 3, FALSE))(list(v = c(-9, 99)))), c(1, 3))
  as_number <- covariates_of(y ~ as.numeric(as.character(code)), graded)
  expect_equal(c(as_number(list(code = "70"))), 70)
  codes <- covariates_of(y ~ as.integer(size), graded)
  expect_warning(found <- codes(list(size = c("huge", "large", NA))), "1 row.*size = huge")
  expect_equal(c(found), c(NA, 3, NA))
})

test_that("a term that needs other rows is refused for new ones", {
  standard <- function(x) (x - mean(x)) / sd(x)
  elsewhere <- list(z = train$v)
  terms <- expression(
    rank(v), cumsum(v), ave(v, g), c(NA, diff(v)), standard(v), seq_along(v), elsewhere$z
  )
  for (term in terms) {
    covariates <- covariates_of(eval(bquote(y ~ .(term))))
    expect_refusal(covariates(train[300:1, ]), "Make it a column")
  }
  expect_refusal(covariates_of(y ~ train$v)(train), "plain column names")
  ranked <- quick(y ~ rank(v), train, subset = m > 1)
  expect_equal(model.frame(ranked)[[2]], rank(train$v)[train$m > 1])
  expect_identical(
    densities(quick(y ~ rank(v), train), train),
    densities(quick(y ~ v, transform(train, v = rank(v))), list(v = rank(train$v)))
  )
})

test_that("constants and functions are kept as they were at fit", {
  unit <- 2
  scale <- 10
  settings <- list2env(list(m = 3))
  halve <- function(x, times = 1) if (times == 0) x else halve(x / unit, times - 1)
  column <- "v"
  covariates <- covariates_of(y ~ halve(v) + I(v * settings$m) + scale(v, 0, scale) + get(column))
  unit <- scale <- settings$m <- 100
  halve <- identity
  column <- "m"
  expect_equal(c(covariates(list(v = 4, unit = 7, scale = 7))), c(2, 12, 0.4, 4))
  cap <- 20
  bounded <- quick(y ~ v, train, support = list(-5, function(data) cap + as.integer(data$g)))
  cap <- 30
  expect_equal(c(predict(bounded, list(v = 2, g = factor("a")), p = 1)), 22)
})

test_that("a saved recipe needs neither the workspace nor an attached package", {
  withr::with_package("splines", {
    assign("grfdens_unit", 2, globalenv())
    recipe <- read_training(as.formula("y ~ ns(v / grfdens_unit, 2)", globalenv()), train)$recipe
    rm("grfdens_unit", envir = globalenv())
  })
  expect_equal(
    c(as.matrix(build(reread(recipe), "covariates", new))), c(splines::ns(train$v / 2, 2)[1:4, ])
  )
})

test_that("a change that could not be kept out is noticed", {
  scaled <- function(x) x * getOption("grfdens.unit", 1)
  covariates <- covariates_of(y ~ scaled(v))
  withr::local_options(grfdens.unit = 2)
  expect_refusal(covariates(new), "scaled\\(v\\) no longer gives")
})

test_that("new data is read in the storage of the training data", {
  start <- .POSIXct(1.7e9, "Asia/Tokyo")
  data <- transform(train,
    wait = .difftime(v, "hours"), end = start + 86400 * v, day = .Date(m), text = paste(m + 4)
  )
  hours <- covariates_of(y ~ as.numeric(wait), data)
  expect_equal(c(hours(list(wait = .difftime(90, "mins")))), 1.5)
  expect_equal(c(covariates_of(y ~ as.numeric(end - start), data)(list(end = start + 864))), 0.01)
  hour <- covariates_of(y ~ format(end, "%H"), data)
  expect_identical(c(hour(list(end = .POSIXct(1.7e9, "UTC")))), format(start, "%H"))
  expect_equal(c(covariates_of(y ~ as.numeric(text), data)(list(text = factor(7)))), 7)
  expect_true(covariates_of(y ~ I(v > 5))(list(v = "10")))
  expect_refusal(covariates_of(y ~ I(v > 5))(list(v = "ten")), "'v' held numbers")
  expect_refusal(covariates_of(y ~ as.numeric(day), data)(list(day = start)), "'day' held dates")
})

test_that("a response keeps what it learnt too", {
  for (formula in c(scale(y) ~ v, I(y - mean(y)) ~ v)) {
    scaled <- quick(formula, train)
    by_hand <- logLik(scaled, new, y = eval(formula[[2]], train)[1:4], pointwise = TRUE)
    expect_equal(logLik(scaled, new, pointwise = TRUE), by_hand)
  }
})

test_that("a dot holds the variables of terms(), in their order", {
  formulas <- c(
    y ~ ., y ~ . - m, y ~ g + ., y ~ log(v) + . - v, y ~ .^2, y ~ . * m - m, y ~ .:g, y ~ m + . - .,
    log(v) ~ . + I(m^2), y ~ (. - size) / g, y ~ v:m + . - g - 1, cbind(y, v) ~ .
  )
  for (formula in formulas) {
    factors <- attr(terms(formula, data = graded), "factors")
    expected <- if (length(factors) > 0) rownames(factors)[rowSums(factors) > 0] else "none"
    found <- tryCatch(names(read_formula(formula, graded)$covariates), error = function(e) "none")
    expect_identical(found, expected, label = deparse1(formula))
  }
  expect_refusal(read_formula(y ~ . - M, train), "'M' \\(did you mean 'm'")
  genes <- as.data.frame(matrix(1:40000, 2))
  expect_identical(names(read_formula(V1 ~ . - V3, genes)$covariates), names(genes)[-c(1, 3)])
})

test_that("other packages' terms are refused with the cure", {
  cures <- list(
    `Competing risks` = c(Surv2(y, m) ~ v, prodlim::Hist(y, m) ~ v),
    clusters = c(y ~ v + (1 | m), y ~ v | m, y ~ (v || g), y ~ v + Error(g), y ~ frailty(g)),
    `plain variables` = c(y ~ s(v), y ~ mgcv::te(v, m), y ~ survival::pspline(v)),
    factor = c(y ~ v + survival::strata(g)), lagged = c(y ~ lag(v)),
    subtract = c(y ~ v + stats::offset(m), y ~ . + offset(log(v))),
    `one formula` = c(y ~ v | g | m ~ v)
  )
  for (cure in names(cures)) {
    for (formula in cures[[cure]]) expect_refusal(read_training(formula, train), cure)
  }
  expect_refusal(quick(y ~ v, train, offset = m), "subtract")
  own <- with(list(s = sqrt), y ~ s(v) + (v > 5 | m > 1))
  expect_equal(c(covariates_of(own)(list(v = 4, m = 2))), c(2, 1))
})
