#' Find or make the Python environment
#'
#' The estimation is done by the Python package pygrfdens. Call `setup_python(source)` once per
#' machine to install it. After that grfdens finds it without being asked.
#'
#' The search order is: the Python already running in this R session, the one named by the
#' environment variable `RETICULATE_PYTHON`, the environment made by this function, and then
#' reticulate's own choice, which respects [reticulate::use_virtualenv()]. From reticulate 1.41,
#' `source` is also declared with `py_require()`, so that an environment that reticulate manages
#' gets pygrfdens too. No Python need be installed then.
#'
#' @param source Where pip should get pygrfdens: the folder of a clone, a wheel or a `git+` URL.
#'   `NULL` installs nothing.
#' @param python The Python, 3.11 or later, from which to make the environment. It is made under
#'   `tools::R_user_dir("grfdens")`. `NULL` tries `python3`, `python` and `py`.
#' @return The path of the Python in use.
#' @examples
#' setup_python()
#' \dontrun{
#' setup_python("~/src/pygrfdens")
#' }
#' @export
setup_python <- function(source = NULL, python = NULL) {
  if (!is.null(source)) {
    install_pygrfdens(source, python)
  }
  bridge()
  reticulate::py_config()$python
}

session <- new.env(parent = emptyenv())

own_environment <- function() {
  file.path(tools::R_user_dir("grfdens"), "venv")
}

own_python <- function() {
  program <- if (.Platform$OS.type == "windows") "Scripts/python.exe" else "bin/python"
  file.path(own_environment(), program)
}

source_record <- function() {
  file.path(tools::R_user_dir("grfdens"), "source")
}

# NULL before reticulate 1.41.
py_require <- function() {
  get0("py_require", asNamespace("reticulate"), inherits = FALSE)
}

install_pygrfdens <- function(source, python) {
  if (!is.character(source) || length(source) != 1) {
    abort("`source` must be one path or URL.")
  }
  if (file.exists(source)) {
    source <- normalizePath(source)
  } else if (!grepl("://", source, fixed = TRUE)) {
    abort("`source` must be a clone of pygrfdens, a wheel or a URL; '", source, "' does not exist.")
  }
  # R's library path can make another Python load the system's libpython.
  library_path <- Sys.getenv("LD_LIBRARY_PATH", NA)
  Sys.unsetenv("LD_LIBRARY_PATH")
  on.exit(if (!is.na(library_path)) Sys.setenv(LD_LIBRARY_PATH = library_path))
  if (file.exists(own_python()) || make_environment(python)) {
    if (!succeeds(own_python(), "-m", "pip", "install", "--quiet", source)) {
      abort("pip could not install pygrfdens; its reason is printed above.")
    }
  }
  dir.create(dirname(source_record()), recursive = TRUE, showWarnings = FALSE)
  writeLines(source, source_record())
}

# FALSE if there is no Python to make it from, but reticulate can fetch one.
make_environment <- function(python) {
  tried <- if (is.null(python)) c("python3", "python", "py") else python
  check <- "import sys; sys.exit(sys.version_info < (3, 11))"
  found <- Find(function(program) succeeds(program, "-c", check, stderr = FALSE), tried)
  if (is.null(found)) {
    if (is.null(python) && !is.null(py_require())) {
      return(FALSE)
    }
    abort("Found no Python 3.11 or later as ", toString(tried), "; name one as `python`.")
  }
  succeeds(found, "-m", "venv", own_environment()) || abort("Python could not make an environment.")
}

succeeds <- function(program, ..., stderr = "") {
  suppressWarnings(system2(program, shQuote(c(...)), stderr = stderr)) == 0
}

# An environment that reticulate manages, and other packages may share, holds what is declared.
declare_source <- function() {
  declare <- py_require()
  if (!is.null(declare) && file.exists(source_record())) {
    declare(readLines(source_record()), python_version = if (!reticulate::py_available()) ">=3.11")
  }
}

# The module pygrfdens.r._bridge, imported on first use so that library(grfdens) starts no Python.
bridge <- function() {
  if (is.null(session$bridge)) {
    chosen <- reticulate::py_available() || nzchar(Sys.getenv("RETICULATE_PYTHON"))
    # reticulate takes almost any pyproject.toml, ours too, for a Poetry project's.
    if (file.exists(own_python()) || !in_poetry_project()) {
      previous <- options(reticulate.poetry.project = tempfile())
      on.exit(options(previous))
    }
    if (!chosen && file.exists(own_python())) {
      reticulate::use_python(own_python(), required = TRUE)
    }
    declare_source()
    session$bridge <- tryCatch(
      reticulate::import("pygrfdens.r._bridge", convert = FALSE),
      error = explain_missing_python
    )
  }
  session$bridge
}

in_poetry_project <- function(folder = getwd()) {
  project <- file.path(folder, "pyproject.toml")
  lines <- if (file.exists(project)) readLines(project, warn = FALSE)
  !is.null(getOption("reticulate.poetry.project")) || any(grepl("^\\[tool.poetry", lines)) ||
    file.exists(file.path(folder, "poetry.lock")) ||
    (dirname(folder) != folder && in_poetry_project(dirname(folder)))
}

explain_missing_python <- function(error) {
  where <- if (reticulate::py_available()) paste0(" from ", reticulate::py_config()$python)
  abort(
    "The Python package pygrfdens could not be loaded", where, ": ",
    sub("\n.*", "", conditionMessage(error)), "\n",
    "Restart R and run once: grfdens::setup_python(\"path/to/pygrfdens\")\n",
    if (nzchar(Sys.getenv("RETICULATE_PYTHON"))) "RETICULATE_PYTHON is set, and comes first. ",
    "To use your own Python that has pygrfdens, name it in RETICULATE_PYTHON."
  )
}
