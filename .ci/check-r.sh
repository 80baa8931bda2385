#!/usr/bin/env bash
# Build the R package, which runs its vignette, then check it, which runs its examples and tests.
set -euo pipefail

package="$(cd "$(dirname "$0")/../r_bridge" && pwd)"
work="$(mktemp -d)"
cd "$work"
# The output comes in one piece at the end, as pytest may be printing meanwhile.
exec 3>&1 >output 2>&1
trap 'cat output >&3; rm -rf "$work"' EXIT
# Idle BLAS threads sleep at once. The pool stays, since the tests check that it survives a fork.
export OPENBLAS_THREAD_TIMEOUT=4

# With no repository to consult, the check needs no network.
mkdir -p repository/src/contrib
touch repository/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$work/repository'))" >profile.R
export R_PROFILE_USER="$work/profile.R"

# Debian has no parsnip, and the tests of enhanced packages skip themselves where those are absent.
export _R_CHECK_PACKAGE_DEPENDS_IGNORE_MISSING_ENHANCES_=true

R CMD build "$package"
_R_CHECK_TESTS_NLINES_=0 R CMD check --no-manual --no-vignettes grfdens_*.tar.gz
grep -F '[ FAIL' grfdens.Rcheck/tests/testthat.Rout | tail -n 1
# R exits with 0 after notes and warnings.
grep -qx 'Status: OK' grfdens.Rcheck/00check.log

# The manual's R examples, on the package that the check installed and a tenth of the auctions.
awk '/^```/ { is_code = $0 == "```r" && before != "<!-- not run -->"; next } is_code; { before = $0 }' \
  "$package/../README.md" "$package"/../docs/*.md >manual.R
test -s manual.R
R_LIBS="$work/grfdens.Rcheck" Rscript \
  -e 'load_timber <- function() subset(grfdens::load_timber(), auction %% 10 == 0)' \
  -e 'source("manual.R", print.eval = TRUE)'
