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
        n_estimators = 20000, n_basis = 6, min_samples_leaf = 200, mean_features = 3, penalty = 0,
        center = FALSE, transform = "none", progress = TRUE
      ),
      interrupt = function(condition) Sys.time()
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
  sent <- Sys.time()
  child$interrupt()
  child$wait(60000)
  result <- child$get_result()
  expect_lt(as.double(result[[1]] - sent, units = "secs"), 10)
  expect_identical(result[[2]], predict(logged, new, y = grid, se.fit = TRUE))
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
  code <- "
import sys
from distributed import LocalCluster
local = {'protocol': 'tcp', 'host': '127.0.0.1', 'dashboard_address': '127.0.0.1:0'}
with LocalCluster(n_workers=1, processes=False, **local) as c:
    print(c.scheduler_address, flush=True)
    sys.stdin.readline()
    print(c.scheduler.n_tasks, flush=True)
"
  log <- withr::local_tempfile()
  # R's library path can make another Python load the system's libpython.
  cluster <- withr::with_envvar(
    c(LD_LIBRARY_PATH = NA, PYTHONHOME = NA, PYTHONPATH = NA),
    callr::process$new(setup_python(), c("-c", code), stdin = "|", stdout = "|", stderr = log)
  )
  withr::defer(cluster$kill())
  read_line <- function() {
    # A poll returns at the first bytes, which need not be a whole line.
    while (cluster$poll_io(60000)[["output"]] == "ready") {
      line <- cluster$read_output_lines(1)
      if (length(line) == 1) return(line)
      if (!cluster$is_incomplete_output()) break
    }
    stop("The Dask cluster did not answer: ", readLines(log))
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

test_that("a new session that starts with a saved fit tries the environment of setup_python()", {
  python <- setup_python()
  withr::local_envvar(
    R_USER_DATA_DIR = withr::local_tempdir(), RETICULATE_PYTHON = NA, PYTHONPATH = NA
  )
  # An empty environment is quick to make, and the failure names it.
  withr::with_envvar(
    c(LD_LIBRARY_PATH = NA),
    callr::run(python, c("-m", "venv", "--without-pip", own_environment()))
  )
  said <- callr::r(function(fit) {
    tryCatch(grfdens::covariate_importance(fit), grfdens_error = conditionMessage)
  }, list(fit))
  expect_match(said, "could not be loaded from .*grfdens.venv")
})

test_that("set-up finds a Python that is not called python3, and else turns to py_require()", {
  skip_on_os("windows")
  folder <- withr::local_tempdir()
  withr::local_envvar(R_USER_DATA_DIR = folder, PATH = folder)
  # Copies of the functions, which see stand-ins for reticulate and for programs.
  scope <- list2env(list(py_require = function() NULL), parent = environment(setup_python))
  for (name in c("install_pygrfdens", "make_environment", "declare_source")) {
    scope[[name]] <- `environment<-`(get(name), scope)
  }
  expect_refusal(scope$install_pygrfdens(folder, NULL), "as python3, python, py")
  scope$py_require <- function() function(packages, ...) packages
  scope$install_pygrfdens(folder, NULL)
  expect_identical(scope$declare_source(), normalizePath(folder))
  scope$succeeds <- function(program, ...) program == "py"
  expect_true(scope$make_environment(NULL))
})
