PYTHON ?= $(shell command -v python3.11 || command -v python3)
# The newest JAX needs a newer Python. pyenv's shims work only for versions that it has switched on.
NEWEST_PYTHON ?= $(lastword python3.13 $(wildcard $(shell pyenv root 2>/dev/null)/versions/3.13*/bin/python))
GPU ?= a100
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --quiet --numprocesses 2 --dist loadfile --no-loadscope-reorder

.PHONY: estimate test test-slow test-gpu lint docs examples gpu-check wheel lowest newest benchmark

estimate: .venv/installed
	$(BIN)/hmjax estimate health-prices

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

test-gpu: .venv/installed
	@command -v nvidia-smi > /dev/null || { echo "No GPU was found, so nothing was tested."; exit 2; }
	$(INSTALL) '.[cuda]'
	$(BIN)/python -m benchmarks.devices

# In a folder of its own, or JAX would look for a GPU in every test.
gpu-check: .venv/installed .venv/gpu-compiler
	PYTHONPATH=.venv/gpu-compiler $(BIN)/python -m benchmarks.gpu_check --gpu $(GPU) $(JOBS)

docs: .venv/installed-dev
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --doctree-dir .venv/doctrees docs site

examples: .venv/installed-dev
	$(BIN)/python -m docs.tools.examples

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

wheel: .venv/installed-dev
	bash .ci/check-install $(BIN)/python

lowest:
	bash .ci/check-versions lowest $(PYTHON)

newest:
	bash .ci/check-versions newest $(NEWEST_PYTHON)

benchmark: .venv/installed-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[dev]'
	touch $@ .venv/installed

.venv/gpu-compiler: constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --upgrade --constraint constraints.txt --target $@ jax-cuda12-plugin nvidia-cuda-nvcc-cu12
	touch $@

.venv/installed-benchmarks: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) '.[benchmarks]'
	touch $@ .venv/installed
