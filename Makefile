# PYTHON=PROGRAM chooses the Python. TORCH=cpu takes PyTorch without CUDA; see docs/first-steps.md.
BIN := .venv/bin
PIP_INSTALL := $(BIN)/python -m pip install --constraint constraints.txt

.PHONY: install install-tools demo test test-long lint

install: .venv/installed
install-tools: .venv/tools-installed

$(BIN)/pip:
	python=$$(deploy/find-python.sh $(PYTHON)) && "$$python" -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	deploy/prepare-torch.sh .venv constraints.txt $(TORCH)
	$(PIP_INSTALL) --editable .
	touch $@

.venv/tools-installed: .venv/installed
	$(PIP_INSTALL) --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/pqpf demo

test: MARKED = not long
test-long: MARKED = long
test test-long: install-tools
	$(BIN)/python -m compileall -q pqpf_core trainer daemon
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m '$(MARKED)'

lint: install-tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
