PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
WITH_PYTHON := RETICULATE_PYTHON="$(BIN)/python"

.PHONY: demo gallery test test-python test-r lint r-packages

# The demo needs neither R nor the test tools, so it has a small environment of its own.
demo: .venv-demo/installed
	.venv-demo/bin/python vignettes/demo.py

gallery: .venv/installed
	cd docs/img && for name in demo tour labour_supply wage_gap timber; do \
		MPLBACKEND=Agg "$(BIN)/python" ../../vignettes/$$name.py || exit 1; done
	rm docs/img/tour.grfdens docs/img/timber_clusters.png

test: test-python test-r

# Plain pytest skips the tests that need R where there is none; here they fail.
test-python: .venv/installed
	PYGRFDENS_REQUIRE_R=1 $(WITH_PYTHON) "$(BIN)/python" -m pytest -n 2

test-r: .venv/installed
	$(WITH_PYTHON) bash .ci/check-r.sh

lint: .venv/installed
	"$(BIN)/ruff" check .
	"$(BIN)/mypy" pygrfdens
	Rscript .ci/lint.R

r-packages:
	@bash .ci/install-r.sh

# R comes first because rpy2 is compiled against it.
.venv/installed: pyproject.toml .ci/constraints.txt | r-packages
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet -c .ci/constraints.txt -e ".[test,r]"
	touch $@

.venv-demo/installed: pyproject.toml
	test -x .venv-demo/bin/python || $(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet -e ".[plot]"
	touch $@
