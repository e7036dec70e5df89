PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# A stamp for each installed extra. Set these to nothing to use VENV as it is.
DEMO ?= $(VENV)/.demo
DEV ?= $(VENV)/.dev

.PHONY: demo test lint docs tutorials vendors

demo: $(DEMO)
	$(BIN)/qiskit-ppe anneal h3+ --tol 8e-4 --seed 1 --plot demo.png

test: $(DEV)
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: $(DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(DEV)
	OMP_NUM_THREADS=1 MPLBACKEND=agg $(BIN)/pytest -q -n 2 docs
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build/html

# STORE=--inplace keeps the new outputs. On circuits this small, Aer's threads only spin.
tutorials: $(DEV)
	OMP_NUM_THREADS=1 PATH="$(abspath $(BIN)):$$PATH" jupyter execute --timeout 180 $(STORE) tutorials/*.ipynb

# These providers pin other versions of our libraries, so they get an environment of their own.
vendors: $(VENV)-vendors/.vendors
	$(VENV)-vendors/bin/pytest -q tests/backends/test_providers.py

$(VENV)-vendors/.vendors: pyproject.toml
	test -x $(@D)/bin/pip || $(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --editable ".[ibm,vendors]"
	touch $@

$(VENV)/.demo: EXTRAS = chemistry,plot
$(VENV)/.dev: EXTRAS = dev
$(VENV)/.demo $(VENV)/.dev: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$(EXTRAS)]"
	touch $@
