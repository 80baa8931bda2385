test_that("Python alone gives the same bits, and each opens the other's file", {
  folder <- withr::local_tempdir()
  writeBin(c(train$v, train$m, train$y), file.path(folder, "data"))
  in_r <- density_forest(y ~ v + m, train, seed = 7)
  save_forest(in_r, file.path(folder, "from_r"))
  python_process("
import os, sys
import numpy as np, polars as pl
from pygrfdens import DensityForest, load
os.chdir(sys.argv[1])
v, m, y = np.fromfile('data').reshape(3, -1)
frame = pl.DataFrame({'v': v, 'm': m.astype(int), 'y': y})
own = DensityForest(random_state=7).fit(frame, 'y')
own.save('from_python')
found = [model.predict_density(frame[:4]) for model in (own, load('from_r'))]
np.array([[d.pdf([2, 4, 6]).T, d.std_error([2, 4, 6]).T] for d in found]).tofile('answers')
", folder)
  expected <- predict(in_r, new, y = grid, se.fit = TRUE)
  answers <- readBin(file.path(folder, "answers"), "double", 100)
  expect_identical(answers, rep(c(expected$fit, expected$se.fit), 2))
  loaded <- load_forest(file.path(folder, "from_python"))
  expect_identical(predict(loaded, new, y = grid, se.fit = TRUE), expected)
  expect_identical(logLik(loaded), logLik(in_r))
  withr::local_pdf(NULL)
  expect_equal(plot(loaded, along = "v"), plot(in_r, along = "v"))
})

test_that("a damaged or absent model file is refused", {
  path <- withr::local_tempfile()
  expect_refusal(load_forest(path), basename(path))
  writeBin(head(fit$stored, -100), path)
  expect_refusal(load_forest(path), "damaged|truncated")
})

test_that("a saved fit predicts identically in a new R process, and survives Ctrl-C there", {
  skip_on_os("windows")
  path <- withr::local_tempfile()
  logged <- quick(y ~ log(v) + g, train)
  saveRDS(logged, path)
  child <- callr::r_bg(function(path, train) {
    library(grfdens)
    fit <- readRDS(path)
    predict(fit, train[1, ])
    outcome <- tryCatch(
      fit <- density_forest(y ~ ., train[rep(1:300, 100), ],
        n_estimators = 20000, n_basis = 6, min_samples_leaf = 200, penalty = 0, center = FALSE,
        transform = "none", progress = TRUE
      ),
      interrupt = function(condition) "interrupted"
    )
    list(outcome, predict(fit, train[1:4, ], y = c(2, 4, 6), se.fit = TRUE))
  }, list(path, train))
  withr::defer(child$kill())
  # The progress bar shows that the child is inside the fit.
  shown <- ""
  while (child$is_alive() && !grepl("%|", shown, fixed = TRUE)) {
    child$poll_io(1000)
    shown <- paste0(shown, child$read_error())
  }
  child$interrupt()
  child$wait(60000)
  expected <- list("interrupted", predict(logged, new, y = grid, se.fit = TRUE))
  expect_identical(child$get_result(), expected)
})

test_that("fits go into forked children and come back", {
  skip_on_os("windows")
  band <- confint(fit, new, y = grid)
  results <- parallel::mclapply(1:2, function(seed) {
    # A deadlock should fail the test rather than hang it.
    reticulate::import("signal")$alarm(60L)
    list(band = confint(fit, new, y = grid), fit = quick(y ~ ., train, seed = seed))
  }, mc.cores = 2)
  expect_identical(results[[2]]$band, band)
  expect_identical(densities(results[[1]]$fit), densities(fit))
})

test_that("a Dask cluster does the work and gives the same bits", {
  skip_if_not(reticulate::py_module_available("distributed"))
  cluster <- python_process("
import sys
from distributed import LocalCluster
local = {'protocol': 'tcp', 'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0'}
with LocalCluster(n_workers=1, processes=False, **local) as c:
    print(c.scheduler_address, flush=True)
    sys.stdin.readline()
    print(c.scheduler.n_tasks, flush=True)
", start = function(...) callr::process$new(..., stdin = "|", stdout = "|"))
  withr::defer(cluster$kill())
  read_line <- function() {
    cluster$poll_io(60000)
    cluster$read_output_lines(1)
  }
  address <- read_line()
  work <- function() densities(quick(y ~ ., train[rep(1:300, 20), ]))
  expect_identical(with_dask(address, work()), work())
  cluster$write_input("\n")
  expect_gt(as.integer(read_line()), 0)
})

test_that("a missing Python environment says what to run", {
  said <- callr::r(
    function() tryCatch(grfdens::load_timber(), grfdens_error = conditionMessage),
    env = c(RETICULATE_PYTHON = file.path(tempdir(), "absent"))
  )
  expect_match(said, "grfdens::setup_python(", fixed = TRUE)
  expect_refusal(setup_python("no/such/folder"), "does not exist")
})
