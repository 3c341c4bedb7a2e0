# Each target installs what it needs into a virtual environment of its own making.
# To choose the interpreter: make demo PYTHON=python3.12
PYTHON ?= python3
VENV := .venv-make
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -q -n 2 --dist worksteal

# pip is told not to compile, so Python must be free to cache what it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help demo test test-slow lint docs bench unfinished
.NOTPARALLEL:

help:
	@echo "make demo       the cost of uncertainty on 118 buses and a replay of a windy month, in out/"
	@echo "make test       the quick tests; those that need an extra skip until it is installed"
	@echo "make test-slow  the long tests and the notebooks, with the extras"
	@echo "make lint       style, types and import layers"
	@echo "make docs       the manual as a site, in build/docs/site"
	@echo "make bench      the benchmarks, which rewrite the tables of docs/performance.md"

demo: $(VENV)/has-package
	$(BIN)/ccopf sweep ieee118-wind --out out/demo
	$(BIN)/ccopf replay rts-gmlc --out out/replay

test: $(VENV)/has-test
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/has-dev
	$(PYTEST) -m slow

lint: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-docs
	$(BIN)/python -m website

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks

# `intact` is absent while pip works, so an interrupted install starts again from nothing.
$(VENV)/has-%: pyproject.toml $(if $(wildcard $(VENV)/intact),,unfinished)
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || { \
	  echo "ccopf needs Python 3.11 or later, and '$(PYTHON)' is older or missing." \
	       "Name another, as in: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }
	@test -f $(VENV)/intact || $(PYTHON) -m venv --clear $(VENV)
	@rm -f $(VENV)/intact
	@echo "Installing into $(VENV); this is done once."
	$(BIN)/python -m pip install --quiet --no-compile -e ".$(if $(filter package,$*),,[$*])"
	@touch $(VENV)/intact $@
