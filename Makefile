PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint docs benchmarks lock

install: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q index_pipeline
	touch $@

demo: install
	$(BIN)/index-pipeline demo

test: install
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The two files that are written from the code. Tests fail while either is out of date.
docs: install
	$(BIN)/python -m index_pipeline.common.findings.catalogue > docs/findings.md
	$(BIN)/python -m index_pipeline indices schema > index_pipeline/rulebooks/rulebook.schema.json

# The peers bring Numba and much else, so they get an environment of their own.
.venv-peers/installed: benchmarks/peers.lock
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet --no-deps --requirement benchmarks/peers.lock
	touch $@

benchmarks: install .venv-peers/installed
	$(BIN)/python -m benchmarks $(ONLY)

# Needs uv. The lock files name versions only, and no registry.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
lock:
	$(COMPILE) --all-extras pyproject.toml --output-file requirements.lock
	$(COMPILE) --group peers --output-file benchmarks/peers.lock
