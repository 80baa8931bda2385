# What `of` asks for: its `name`, the `grid`, and the `quantity` as Python takes it.
read_quantity <- function(object, of, y, p, response) {
  if (is.function(of)) {
    return(read_function(object, of, y, p, response))
  }
  if (is.null(of)) of <- if (is.null(p)) "density" else "quantile"
  of <- sub("^probability$", "pmf", sub("^pdf$", "density", of))
  of <- choose_one(of, types_with_errors, "of")
  joint <- is_joint(object, response)
  if (joint && of != "density") refuse_joint(object, paste0("of = \"", of, "\""))
  grid <- read_grid(object, of, y, p, response)
  if (joint || of == "quantile") require_grid(grid, of)
  list(name = of, grid = grid, quantity = if (!joint) prediction_types[[of]]$method)
}

read_function <- function(object, of, y, p, response) {
  if (is_joint(object, response)) refuse_joint(object, "A function as `of`")
  if (!is.null(y) && !is.null(p)) abort("Give the function its grid as `y` or as `p`, not both.")
  grid <- read_grid(object, if (is.null(p)) "density" else "quantile", y, p, response)
  list(name = "estimate", grid = grid, quantity = for_python(of))
}

# Python calls this on R's own thread. A condition must not jump across Python's frames, so all
# go back as data.
for_python <- function(f) {
  force(f)
  function(message) {
    previous <- session$scheduler
    session$scheduler <- NULL
    on.exit(session$scheduler <- previous)
    notes <- list()
    keep_warning <- function(condition) {
      notes <<- c(notes, conditionMessage(condition))
      tryInvokeRestart("muffleWarning")
    }
    reply <- tryCatch(
      withCallingHandlers(list(value = apply_functional(f, message)), warning = keep_warning),
      error = function(condition) list(error = conditionMessage(condition)),
      interrupt = function(condition) list(interrupted = TRUE)
    )
    pack(c(reply, list(warnings = notes)))
  }
}

apply_functional <- function(f, message) {
  if (inherits(message, "python.builtin.object")) message <- reticulate::py_to_r(message)
  asked <- unpack(message)
  # The grid is always a matrix, since R would recycle a vector down the columns.
  value <- f(density_methods(asked$handle), asked$grid)
  if (!is.numeric(value)) abort("it must return numbers, not ", class(value)[[1]], ".")
  is_line <- is.null(dim(value)) && min(dim(asked$grid)) == 1
  if (is_line && length(value) == length(asked$grid)) dim(value) <- dim(asked$grid)
  as.array(value)
}

density_methods <- function(handle) {
  ask_one <- function(method, ...) {
    python("ask_given", handle = handle, method = method, arguments = list(...))
  }
  methods <- Map(function(type) {
    switch(type$takes,
      nothing = function() ask_one(type$method),
      level = function(level = 0.9) label_result(ask_one(type$method, level), type$method, NULL),
      function(at) ask_one(type$method, as_numbers(at, type$takes))
    )
  }, prediction_types)
  stats::setNames(methods, vapply(prediction_types, `[[`, "", "method"))
}

# Each row's CRPS is of its own response, which is in the data unless it is given.
own_responses <- function(object, newdata, response) {
  if (is_population(newdata)) abort("The CRPS of an average needs one value `y`.")
  responses <- if (is.null(newdata)) object$y else build(recipe_of(object), "responses", newdata)
  responses[[response_name(object, response)]]
}
