PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Nodes start three times faster from compiled modules.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test docs reference lint bench clean

demo: $(VENV)/installed-base
	$(BIN)/gwgbm_simulate --output-dir build/demo-data
	$(BIN)/gwgbm_make_workflow --config-files build/demo-data/demo.ini --workflow-name demo --output-dir build/demo
	$(BIN)/gwgbm_run_local build/demo/demo.dag
	$(BIN)/gwgbm_open_box build/demo

# A file's tests stay in one worker, so that each of its fixtures is built once.
test: $(VENV)/installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 8 --dist loadfile $(TEST_FLAGS)

docs: $(VENV)/installed-docs
	$(BIN)/sphinx-build -W --keep-going -q -b html docs build/docs

reference: $(VENV)/installed-base
	$(BIN)/python docs/reference.py

lint: $(VENV)/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-test
	$(BIN)/python -m benchmarks $(BENCH_FLAGS)

clean:
	rm -rf build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# installed-base is the package alone; any other name adds that extra.
$(VENV)/installed-%: pyproject.toml setup.py $(wildcard bin/gwgbm_*) | $(BIN)/python
	$(BIN)/python -m pip install --disable-pip-version-check -e '.$(if $(filter base,$*),,[$*])'
	touch $@
