PYTHON ?= python3.11
BIN := .venv/bin

.PHONY: install demo test test-long lint

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/pqpf demo

test: MARKED = not long
test-long: MARKED = long
test test-long: install
	$(BIN)/python -m compileall -q pqpf_core trainer daemon
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m '$(MARKED)'

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
