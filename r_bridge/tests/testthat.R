library(testthat)
library(grfdens)

test_check("grfdens")
