PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
TORCH_VERSION := $(shell sed -n 's/^torch==//p' constraints.txt)

.PHONY: demo test test-slow test-pretend-gpu test-downloads lint docs check-install test-oldest

demo: .venv/installed
	$(BIN)/spanwise parse --format pretty data/sentences.txt
	$(BIN)/spanwise train configs/sample.toml --out build/sample.model
	$(BIN)/spanwise evaluate data/sample/dev.mrg --model build/sample.model
	@echo "To see the page, run: $(BIN)/spanwise serve"

# Each core runs its own share of the tests, so torch gets one thread in each.
PYTEST := OMP_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test: .venv/installed-dev
	$(PYTEST) -m 'not slow and not download'

test-slow: .venv/installed-dev
	$(PYTEST) -m slow

# Python imports the pretend device at its start, so the commands' workers get it too.
test-pretend-gpu: .venv/installed-dev
	PYTHONPATH=$(CURDIR)/tests/pretend_gpu $(PYTEST) -m gpu

# These fetch the encoder of english-large, which is 500 MB.
test-downloads: .venv/installed-dev
	$(BIN)/python -m pytest -m download

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The manual's site goes to build/site. A broken link is an error.
docs: .venv/installed-dev
	$(BIN)/mkdocs build

# A CPU build of torch has fewer requirements than the published build, and can hide a conflict.
# "===" matches only the published one. From version 23.3 on, a dry run of pip needs no wheels.
check-install: .venv/installed
	$(INSTALL) 'pip>=23.3'
	$(INSTALL) --dry-run --ignore-installed 'torch===$(TORCH_VERSION)' '.[dev]'

# Runs the tests on the oldest versions that pyproject.toml allows. This downloads several GB.
test-oldest:
	$(PYTHON) -m venv build/oldest
	build/oldest/bin/python -m pip install --quiet --constraint constraints-oldest.txt --editable '.[dev]'
	build/oldest/bin/python -m pytest

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "spanwise needs Python 3.11 or later; set PYTHON")'
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable '.[server]'
	touch $@

.venv/installed-dev: .venv/installed
	$(INSTALL) --editable '.[dev]'
	touch $@
