# Each target sets up what it needs in a virtual environment. Python 3.10+ and Rust must be there.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
RUST_SOURCES := Cargo.toml $(shell find rust -name '*.rs' -o -name Cargo.toml)

.PHONY: demo test lint bench clean

demo: $(VENV)/built
	PATH="$(abspath $(BIN)):$$PATH" sh examples/demo.sh

test: $(VENV)/built $(VENV)/group-test
	cargo test --package nearhash-core
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal --quiet

lint: $(VENV)/built $(VENV)/group-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN)/python) cargo clippy --all-targets -- --deny warnings
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest nearhash._core

# For example: make bench ARGS="sift --suite within"
bench: $(VENV)/built $(VENV)/group-bench
	$(BIN)/python benches/run.py $(ARGS)

clean:
	rm -rf $(VENV) target python/nearhash/*.so

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1' 'maturin>=1.9,<2'
	touch $@

$(VENV)/group-%: $(VENV)/tools
	$(BIN)/python -m pip install --quiet --group $*
	touch $@

$(VENV)/built: $(VENV)/tools $(RUST_SOURCES)
	env -u CONDA_PREFIX VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin develop --release
	touch $@
