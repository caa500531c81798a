PYTHON ?= python3
VENV ?= .venv
PIP_OPTIONS ?=
RUNS ?= 1000
BIN := $(VENV)/bin
# A process for each core, so the BLAS gets one thread in each. The tests of threads ask for their own.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-oldest simulate lint bench bench-large docs reference fixtures

demo: $(VENV)/installed
	$(BIN)/python examples/demo.py

test: $(VENV)/installed-test
	$(PYTEST)

test-oldest:
	$(MAKE) test VENV=.venv-oldest PIP_OPTIONS="--constraint .ci/oldest.txt"

# The whole of the checks that `make test` only samples. It takes a few hours on two cores.
simulate: $(VENV)/installed-test
	LSMODELS_ALL_KINDS=1 $(PYTEST)
	LSMODELS_ALL_KINDS=1 LSMODELS_AWKWARD_TABLES=20 $(PYTEST) tests/conformance/test_optima.py
	LSMODELS_ALL_KINDS=1 $(BIN)/python tests/levels.py $(RUNS) $(STUDIES)
	$(BIN)/python tests/calibration.py $(RUNS)

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The rows whose peer is in R need Rscript with quantreg, nnet, lme4, glmnet and flexmix, and are skipped without.
bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py $(WORKLOADS)

bench-large: $(VENV)/installed-dask
	$(BIN)/python benchmarks/larger_than_memory.py chunks
	$(BIN)/python benchmarks/larger_than_memory.py cluster

# All that the manual takes from the code: the reference, the table of models, and each snippet's output and picture.
docs: reference
	$(BIN)/python docs/scripts/which_model.py
	$(BIN)/python docs/scripts/outputs.py

reference: $(VENV)/installed-test
	$(BIN)/python docs/scripts/reference.py
	$(BIN)/python tests/fixtures/scripts/saved_format.py

# Needs R with the packages that the scripts name. Every script but common.R makes one file of expected values.
# Those for pyfixest come last, since some read the data that R has made.
fixtures: $(VENV)/installed-bench
	for script in $(filter-out %/common.R,$(wildcard tests/fixtures/scripts/*.R)); do Rscript $$script || exit 1; done
	for script in tests/fixtures/scripts/*_pyfixest.py; do $(BIN)/python $$script || exit 1; done

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable ".[$*]"
	touch $@
