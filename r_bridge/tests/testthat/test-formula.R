test_that("terms are evaluated again at prediction", {
  by_hand <- function(data) with(data, data.frame(a = log(v), b = letters[m]))
  expect_identical(
    densities(quick(y ~ log(v) + factor(m), train), new[1, ]),
    densities(quick(by_hand(train), train$y), by_hand(new[1, ]))
  )
})

test_that("scale() and poly() keep their training constants", {
  scaled <- quick(y ~ scale(m) + poly(v, 2), train)
  expect_equal(densities(scaled, new[1:2, ]), densities(scaled, train)[1:2, ])
})

test_that("the forms of a call agree", {
  expected <- densities(fit)
  expect_identical(densities(quick(y ~ v * m + g, tibble::as_tibble(train))), expected)
  expect_identical(densities(quick(train[1:3], train$y)), expected)
  expect_identical(densities(quick(train, "y")), expected)
  expect_identical(densities(quick("y ~ .", train)), expected)
  expect_identical(densities(quick(train, y ~ .)), expected)
  expect_identical(densities(quick(data = train, formula = y ~ .)), expected)
  expect_identical(densities(with(train, quick(y ~ v + m + g))), expected)
  expect_identical(densities(quick(y ~ . - id, cbind(train, id = 1:300))), expected)
  expect_identical(
    densities(quick(unname(as.matrix(train[1:2])), train$y), unname(as.matrix(new[1:2]))),
    densities(quick(y ~ v + m, train))
  )
})

test_that("a variable absent from new data is not taken from the workspace", {
  v <- new$v
  expect_refusal(densities(quick(y ~ log(v), train), new["m"]), "no column 'v'")
  expect_refusal(quick(y ~ V, train), "'V' \\(did you mean 'v'")
  expect_refusal(quick(y ~ v + offset(m), train), "offset")
  expect_refusal(quick(y ~ 1, train), "no covariates")
})

test_that("weights and clusters are columns or vectors, and never covariates", {
  wide <- cbind(train, w = rep(1:3, 100), id = rep(1:150, 2))
  bare <- density_forest(y ~ ., wide,
    weights = w, clusters = id, paper = TRUE, support = "auto", n_estimators = 40, seed = 1
  )
  expect_identical(bare$covariates, c("v", "m", "g"))
  quoted <- update(bare, weights = "w", clusters = "id")
  vectors <- update(bare, data = train, weights = wide$w, clusters = wide$id)
  expect_identical(densities(quoted), densities(bare))
  expect_identical(densities(vectors), densities(bare))
  expect_false(identical(densities(quick(y ~ ., train, weights = wide$w)), densities(fit)))
  expect_false(identical(densities(quick(y ~ ., train, clusters = wide$id)), densities(fit)))
})

test_that("subset chooses rows", {
  expect_identical(
    densities(quick(y ~ ., train, subset = m > 1)), densities(quick(y ~ ., train[train$m > 1, ]))
  )
})

test_that("a missing response follows na.action, and a missing covariate is kept", {
  holed <- train
  holed$y[c(2, 5)] <- NA
  holed$v[7] <- NA
  omitted <- quick(y ~ ., holed, weights = 1:300)
  expect_identical(nobs(omitted), 298L)
  expect_output(print(omitted), "2 rows dropped")
  expect_identical(
    densities(omitted), densities(quick(y ~ ., holed[-c(2, 5), ], weights = (1:300)[-c(2, 5)]))
  )
  excluded <- quick(y ~ ., holed, na.action = na.exclude)
  expect_identical(which(is.na(fitted(excluded))), c("2" = 2L, "5" = 5L))
  expect_identical(which(is.na(densities(excluded, NULL)[, 1])), c("2" = 2L, "5" = 5L))
  expect_identical(head(confint(excluded, y = 3)$row, 4), c(1L, 3L, 4L, 6L))
  expect_refusal(quick(y ~ ., holed, na.action = na.fail), "'y' is missing in 2 rows")
  expect_refusal(quick(y ~ ., holed, na.action = na.pass), "2")
})
