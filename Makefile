PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint validate benchmark test-lowest

demo: $(VENV)/.installed
	$(BIN)/jumpgrowth demo -o out-demo --overwrite

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 $(TESTS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

validate: $(VENV)/.installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 -m validation

benchmark: $(VENV)/.installed-peers
	$(BIN)/python -m experiments.benchmarks

# The tests, with every dependency at the lowest version that pyproject.toml allows. Two
# versions of numba would overwrite each other's cache.
test-lowest:
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/numba $(MAKE) test VENV=.venv-lowest PINS=.venv-lowest/pins.txt

$(VENV)/pins.txt: pyproject.toml | $(BIN)/pip
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' $< | sed -E 's/"|\[.*\]//g; s/>=/==/' > $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jumpgrowth needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/jumpgrowth compile
	@touch $@

$(VENV)/.installed-%: pyproject.toml $(PINS) | $(BIN)/pip
	$(BIN)/pip install --quiet $(PINS:%=--constraint %) --editable '.[$*]'
	$(BIN)/jumpgrowth compile
	@touch $@
