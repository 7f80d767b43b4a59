# Every target sets up its own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test docs oldest lint bench studies figures clean

demo: $(VENV)/report.installed
	$(BIN)/sklm demo --out demo-output

test: $(VENV)/test.installed
	$(BIN)/python -m pytest -n 2 --dist worksteal

docs: $(VENV)/docs.installed
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs docs/_build
	@echo "Open docs/_build/index.html"

# uv can resolve each requirement to its floor, which pip cannot.
oldest: $(VENV)/oldest.installed
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)/oldest
	$(BIN)/uv pip install --quiet --python $(VENV)/oldest --resolution lowest-direct --editable ".[test]"
	NUMBA_CACHE_DIR=$(abspath $(VENV))/oldest/numba $(VENV)/oldest/bin/python -m pytest -n 2 --dist worksteal

lint: $(VENV)/test.installed $(VENV)/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench studies: export SKLM_REFERENCE_DATA ?= $(wildcard ../shared/data)

bench: $(VENV)/bench.installed
	$(BIN)/python -m benchmarks.speed

studies: $(VENV)/bench.installed
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.random_effects
	$(BIN)/python -m benchmarks.ranking
	$(BIN)/python -m benchmarks.assessors
	$(BIN)/python -m benchmarks.subjects
	$(BIN)/python -m benchmarks.seeds
	$(BIN)/python -m benchmarks.orders
	$(BIN)/python -m benchmarks.agreement

figures: $(VENV)/docs.installed
	$(BIN)/python docs/examples.py

clean:
	rm -rf $(VENV) build dist demo-output docs/_build docs/reference/generated *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
