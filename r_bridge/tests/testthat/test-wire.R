messy <- data.frame(
  double = c(1.5, NA, NaN, -Inf), integer = c(1L, NA, -2147483647L, 0L),
  logical = c(TRUE, NA, FALSE, TRUE), text = c("NA", NA, "", "\u00e9\u4e16"),
  grade = factor(c("low", "high", NA, "low"), c("low", "unused", "high"), ordered = TRUE),
  plain = factor(c("z", "a", "a", NA), c("z", "a")),
  day = as.Date(c("2024-02-29", NA, "1900-01-01", "1970-01-01")),
  time = .POSIXct(c(1700000000.123456789, NA, -1.5, 0), "Europe/Paris"),
  far = .POSIXct(c(3e10, NA, -3e10, 0), "UTC"), wait = .difftime(c(90, NA, -0.25, 0), "secs")
)
names(messy)[[4]] <- "gr\u00f6\u00dfe x"

test_that("frames of any length come back identical", {
  for (rows in list(1:4, 1, 2, 0)) {
    frame <- list2DF(lapply(messy, `[`, rows))
    # Unlike expect_identical(), this tells NA from NaN.
    expect_true(identical(python("echo", value = frame), frame))
  }
  expect_identical(python("echo", value = tibble::as_tibble(messy)), messy)
})

test_that("Python sees an Arrow table with nulls and R's types", {
  table <- reticulate::import("pygrfdens.r._wire", convert = FALSE)$unpack(pack(messy))
  seen <- function(name) reticulate::py_str(table$column(name)$to_pylist())
  expect_identical(seen("double"), "[1.5, None, nan, -inf]")
  expect_identical(seen("integer"), "[1, None, -2147483647, 0]")
  expect_identical(seen("logical"), "[True, None, False, True]")
  expect_identical(seen("grade"), "['low', 'high', None, 'low']")
  expect_match(seen("day"), "datetime.date(2024, 2, 29), None", fixed = TRUE)
})

test_that("other encodings and representations keep their meaning", {
  echo <- function(x) python("echo", value = list2DF(list(x = x)))$x
  expect_identical(echo(iconv("caf\u00e9", "UTF-8", "latin1")), "caf\u00e9")
  expect_identical(echo(strrep("long", 5000)), strrep("long", 5000))
  expect_identical(echo(addNA(factor(c("a", NA)))), factor(c("a", NA)))
  expect_identical(echo(as.difftime(2, units = "hours")), .difftime(7200, "secs"))
  expect_identical(echo(as.POSIXlt(messy$far[[1]])), messy$far[[1]])
  expect_identical(echo(I(c(1, 2))), c(1, 2))
})

test_that("arrays keep their shape", {
  for (shape in list(c(2, 3), c(0, 3), c(2, 3, 4))) {
    values <- array(as.double(seq_len(prod(shape))), shape)
    expect_identical(python("echo", value = values), values)
  }
})

test_that("a column that cannot cross is named", {
  echo <- function(z) python("echo", value = list2DF(list(z = z)))
  expect_refusal(echo(1i), "'z' is of type complex")
  expect_refusal(echo(list(1, 2)), "'z' is of type list")
  expect_refusal(echo(.Date(Inf)), "'z' has 1 infinite")
  expect_refusal(echo(`Encoding<-`("caf\xe9", "UTF-8")), "'z' has 1 strings")
})
