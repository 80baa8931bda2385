# A fit keeps its own copy of the constants and functions that its terms use, so that it neither
# changes with the workspace nor needs it after readRDS().

# An environment in which `code` means what it means now. `skip` names what the data provides.
keep_workspace <- function(code, workspace, skip = NULL, copies = new.env(), kept = NULL) {
  if (is.null(kept)) kept <- new_workspace(workspace)
  for (name in unique(unlist(lapply(code, all.names)))) {
    keep_name(name, "function", workspace, parent.env(kept), copies)
  }
  for (name in setdiff(variables(code), skip)) keep_name(name, "any", workspace, kept, copies)
  kept
}

# Values and functions lie apart, as one name can be both.
new_workspace <- function(parent) {
  new.env(parent = new.env(parent = parent))
}

keep_name <- function(name, mode, workspace, kept, copies) {
  home <- find_home(name, mode, workspace)
  if (is_workspace(home)) {
    value <- attempt(as.name(name), NULL, home)
    if (!is.null(value)) assign(name, keep_function(value, copies), kept)
  } else if (startsWith(environmentName(home), "package:")) {
    link_export(sub("package:", "", environmentName(home)), name, kept)
  }
}

find_home <- function(name, mode, place) {
  # A name may be an argument that was never given, and is then an error to look at.
  holds <- function(place) {
    tryCatch(exists(name, place, mode = mode, inherits = FALSE), error = function(error) FALSE)
  }
  while (!identical(place, emptyenv()) && !holds(place)) place <- parent.env(place)
  place
}

is_workspace <- function(place) {
  !isNamespace(place) && !grepl("^(base$|R_EmptyEnv$|imports:|package:)", environmentName(place))
}

# A package's function is looked up at each use, so it need not be attached, and may be upgraded.
link_export <- function(package, name, kept) {
  if (isNamespaceLoaded(package) && name %in% getNamespaceExports(package)) {
    getter <- eval(bquote(function() getExportedValue(.(package), .(name))), baseenv())
    makeActiveBinding(name, getter, kept)
  }
}

# `copies` lists the functions already met, as they may call each other.
keep_function <- function(f, copies = new.env()) {
  if (typeof(f) != "closure" || isS4(f) || isNamespace(environment(f))) {
    return(f)
  }
  known <- Find(function(pair) identical(pair$original, f), copies$pairs)
  if (!is.null(known)) {
    return(known$copy)
  }
  copy <- f
  environment(copy) <- new_workspace(environment(f))
  copies$pairs <- c(copies$pairs, list(list(original = f, copy = copy)))
  code <- Filter(is.language, c(as.list(formals(f)), body(f)))
  keep_workspace(code, environment(f), c(names(formals(f)), "..."), copies, environment(copy))
  copy
}
