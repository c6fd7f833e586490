# Each target sets up what it needs in .venv. PYTHON chooses the interpreter for that.
PYTHON ?= python3
BIN := .venv/bin
NATIVE := $(wildcard firmware_bridge/*.pyx firmware_bridge/*.pxd firmware_bridge/*.[ch] firmware_bridge/*/*.[ch] \
                     slqrt/realtime/*.pyx slqrt/realtime/*.pxd slqrt/realtime/*.h slqrt/core/abi.pxd)

.PHONY: demo test lint bench

demo: .venv/installed
	mkdir -p out
	$(BIN)/slqrt run cartpole --plot out/cartpole.png

test: .venv/test-tools
	$(BIN)/pytest

lint: .venv/lint-tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	git ls-files -z '*.pyx' '*.pxd' | xargs -0 $(BIN)/cython-lint
	$(BIN)/mypy

bench: .venv/test-tools
	$(BIN)/pytest bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml setup.py $(NATIVE) | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/%-tools: pyproject.toml setup.py $(NATIVE) | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@ .venv/installed
