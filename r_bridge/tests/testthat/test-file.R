test_that("a loaded model predicts, scores and plots like the original", {
  loaded <- through_file(fit)
  expect_identical(confint(loaded, new, y = grid), confint(fit, new, y = grid))
  expect_identical(densities(reread(loaded)), densities(fit))
  expect_identical(logLik(loaded), logLik(fit))
  expect_identical(logLik(loaded, new), logLik(fit, new))
  expect_identical(loaded$chosen, fit$chosen)
  withr::local_pdf(NULL)
  expect_equal(plot(loaded, along = "v"), plot(fit, along = "v"))
})

test_that("a loaded model has the training rows in their own types", {
  steps <- rank(train$v)
  data <- data.frame(
    day = .Date(steps), time = .POSIXct(1.7e9 + steps, "Asia/Tokyo"), flag = steps > 100,
    wait = .difftime(steps, "secs"), g = train$g
  )
  data[3, ] <- NA
  loaded <- through_file(quick(data, train$y, weights = rep(c(1, 0, 2), 100)))
  expect_identical(loaded$data, data)
  expect_identical(loaded$y$y, replace(train$y, seq(2, 300, 3), NA))
})

test_that("a damaged or absent model file is refused", {
  path <- withr::local_tempfile()
  expect_refusal(load_forest(path), paste0("^No such file.*", basename(path)))
  writeBin(head(fit$stored, -100), path)
  expect_refusal(load_forest(path), "damaged")
})
