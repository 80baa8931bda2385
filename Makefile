PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
WITH_PYTHON := RETICULATE_PYTHON="$(BIN)/python"
# A BLAS thread for each core would only fight the other jobs.
PYTEST := OPENBLAS_NUM_THREADS=1 "$(BIN)/python" -m pytest
# pip compiles no bytecode here, as most modules are never imported. Python keeps that of the rest.
PIP := .venv/bin/python -m pip install --quiet --no-compile -c .ci/constraints.txt
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs examples test test-python test-r test-old-processor
.PHONY: lint lint-python lint-r r-packages kernels

# The demo needs neither R nor the test tools, so it has a small environment of its own.
demo: .venv-demo/installed
	.venv-demo/bin/python vignettes/demo.py

docs: .venv/python-packages
	"$(BIN)/mkdocs" build

# Writes today's output and pictures into the manual. The tests only run its examples.
examples: .venv/python-packages
	"$(BIN)/python" docs/tools/examples.py docs/*.md
	cd docs/img && for name in demo unemployment wage_gap timber; do \
		MPLBACKEND=Agg "$(BIN)/python" ../../vignettes/$$name.py || exit 1; done
	rm docs/img/timber_clusters.png

test:
	@$(MAKE) --no-print-directory --jobs test-python test-r test-old-processor

# Plain pytest skips the tests that need R where there is none; here they fail.
test-python: .venv/installed kernels
	PYGRFDENS_REQUIRE_R=1 $(WITH_PYTHON) $(PYTEST) -n 2 --dist worksteal

test-r: r-packages kernels
	$(WITH_PYTHON) bash .ci/check-r.sh

# The last bits of NumPy and BLAS depend on the processor, and stored models must not.
test-old-processor: kernels
	NPY_DISABLE_CPU_FEATURES="X86_V3 X86_V4 AVX512_ICL AVX512_SPR" OPENBLAS_CORETYPE=Nehalem \
		$(PYTEST) -q -p no:cacheprovider tests/storage/test_released.py -k model_files

lint: lint-python lint-r

lint-python: .venv/python-packages
	"$(BIN)/ruff" check .
	"$(BIN)/mypy" pygrfdens

lint-r: r-packages
	Rscript .ci/lint.R

kernels: .venv/python-packages
	"$(BIN)/python" .ci/compile_kernels.py

r-packages:
	@bash .ci/install-r.sh

.venv/python-packages: pyproject.toml .ci/constraints.txt
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	$(PIP) -e ".[test,docs]"
	touch $@

# rpy2 alone waits for R, against which it is compiled.
.venv/installed: .venv/python-packages | r-packages
	$(PIP) rpy2
	touch $@

.venv-demo/installed: pyproject.toml
	test -x .venv-demo/bin/python || $(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet -e ".[plot]"
	touch $@
