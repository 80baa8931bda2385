#!/usr/bin/env bash
# Install R and the packages that the tests need, or fail saying what to install.
set -euo pipefail

packages=(reticulate Matrix testthat tibble callr withr knitr rmarkdown lintr pkgload
  bit64 generics ggplot2 haven MASS survival Rglpk KernSmooth orthopolynom)

missing() {
  command -v pandoc >/dev/null || echo pandoc
  if command -v Rscript >/dev/null; then
    # Debian ships the libraries that rpy2 links against apart from R itself.
    if dpkg -s r-base-core >/dev/null 2>&1 && ! dpkg -s r-base-dev >/dev/null 2>&1; then
      echo R-headers
    fi
    Rscript -e 'writeLines(setdiff(commandArgs(TRUE), .packages(TRUE)))' "${packages[@]}"
  else
    echo R "${packages[@]}"
  fi
}

[ -z "$(missing)" ] && exit 0

if command -v apt-get >/dev/null; then
  apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
  [ "$(id -u)" -eq 0 ] || apt=(sudo "${apt[@]}")
  read -ra debs <<<"$(printf 'r-cran-%s ' "${packages[@]}" | tr '[:upper:]' '[:lower:]')"
  echo "Installing with apt:" $(missing)
  { "${apt[@]}" update &&
    "${apt[@]}" install -y --no-install-recommends r-base-core r-base-dev pandoc "${debs[@]}"
  } >/dev/null || true
  [ -z "$(missing)" ] && exit 0
fi

quoted=$(printf '"%s", ' "${packages[@]}")
cat >&2 <<MESSAGE
The tests need R, and these are missing: $(missing | xargs)
Install R 4.2 or later and pandoc (on macOS: brew install r pandoc), then run in R:
  install.packages(c(${quoted%, }))
MESSAGE
exit 1
