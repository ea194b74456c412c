# Needs Python 3.10 or later and Rust. Everything else is installed into .venv.
PYTHON ?= python3
VENV := .venv
LOWEST := $(VENV)/lowest
BIN := $(CURDIR)/$(VENV)/bin
TYPED := python/tapflow benches examples tools
SOURCES := Cargo.toml Cargo.lock $(shell find rust data -type f -not -path '*/target/*')

export VIRTUAL_ENV := $(CURDIR)/$(VENV)
export PYO3_PYTHON := $(BIN)/python
# Many tests start Python, which takes seconds if it has to compile polars and numpy every time.
unexport PYTHONDONTWRITEBYTECODE
export PYTHONPYCACHEPREFIX := $(CURDIR)/$(VENV)/pycache

.PHONY: demo build dev test test-rust test-python test-lowest chromium lint lint-rust lint-python \
	format site pictures clean

demo: build
	$(BIN)/tapflow demo

build: $(VENV)/.built

dev: $(VENV)/.dev
	$(MAKE) --no-print-directory build

# The parts run side by side, as downloads, compiling and type checks leave cores idle at times.
test: $(VENV)/.tools
	$(MAKE) --no-print-directory --jobs test-python test-rust lint-python

# It gives way, as clippy does, to the build that the Python tests are waiting for.
test-rust: lint-rust
	MAKEFLAGS= nice cargo test --quiet --workspace

test-python: dev chromium
	$(BIN)/pytest -q --numprocesses 2

chromium:
	.ci/chromium

# The Python tests, with the lowest version of each dependency that pyproject.toml allows.
test-lowest: build
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/python .ci/lowest.py > $(LOWEST)/requirements.txt
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -r $(LOWEST)/requirements.txt
	PYTHONPATH=$(CURDIR)/python $(LOWEST)/bin/pytest -q --numprocesses 2

lint: lint-rust lint-python

lint-rust: $(VENV)/.tools
	cargo fmt --all --check
	MAKEFLAGS= nice cargo clippy --quiet --workspace --all-targets -- -D warnings

lint-python: dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy $(wildcard $(TYPED))
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml tapflow._core

format: $(VENV)/.dev
	cargo fmt --all
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# The manual as web pages, in site/.
site: $(VENV)/.site
	$(BIN)/mkdocs build

# The tutorial's notebook and pictures, and the README's map.
pictures: $(VENV)/.dev build chromium
	$(BIN)/python tools/tutorial.py

clean:
	rm -rf $(VENV) site target python/tapflow/_core.*so

$(VENV)/.tools:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check "maturin>=1.9.4,<2"
	touch $@

# An editable install: changes to Python take effect at once, changes to Rust at the next make.
INSTALL := MAKEFLAGS= PATH="$(BIN):$$PATH" $(BIN)/pip install --quiet --disable-pip-version-check \
	--no-build-isolation --no-compile --editable

$(VENV)/.built: $(VENV)/.tools pyproject.toml $(SOURCES)
	@echo "Building tapflow; the first time takes a few minutes."
	$(INSTALL) .
	touch $@

$(VENV)/.site: $(VENV)/.built
	$(INSTALL) ".[site,testing]"
	touch $@

$(VENV)/.dev: $(VENV)/.tools pyproject.toml
	$(INSTALL) ".[dev]"
	touch $@ $(VENV)/.built
