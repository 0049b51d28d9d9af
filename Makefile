PYTHON ?= python3
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
TESTS ?= -m "not slow"

.PHONY: demo test test-all bench lint

# `make demo KEEP_RUNNING=1` goes on until Ctrl-C.
demo: .venv/installed
	$(BIN)/zonempc demo$(if $(filter-out 0,$(KEEP_RUNNING)), --keep-running)

test: .venv/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 4 --dist worksteal $(TESTS)

# Also the slow tests: a browser, Prometheus, the tutorial and the examples' whole scenarios.
test-all:
	$(MAKE) test TESTS=

# `make bench ONLY="size peers"` runs some.
bench: .venv/installed
	$(BIN)/python -m pip install --quiet -e ".[peers]"
	$(BIN)/python -m benchmarks $(ONLY)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@
