PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)

.PHONY: demo test lint

# `make demo KEEP_RUNNING=1` goes on until Ctrl-C.
demo: .venv/installed
	$(BIN)/zonempc demo$(if $(filter-out 0,$(KEEP_RUNNING)), --keep-running)

test: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 3 --dist worksteal

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
