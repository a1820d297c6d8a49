# Each target sets up what it needs in a virtual environment. Python 3.10+ and Rust must be there.

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MATURIN := env -u CONDA_PREFIX VIRTUAL_ENV=$(abspath $(VENV)) $(BIN)/maturin
RUST_SOURCES := Cargo.toml $(shell find rust -name '*.rs' -o -name Cargo.toml)

# Rust's tests use the release build's dependencies, but a core that builds soon and checks itself.
CORE := --config profile.release.package.nearhash-core
RUST_TESTS := PYO3_PYTHON=$(abspath $(BIN)/python) cargo test --release --workspace \
	$(CORE).opt-level=0 $(CORE).debug-assertions=true $(CORE).overflow-checks=true
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --dist worksteal --quiet

.PHONY: demo test docs lint lint-python lint-rust wheel native-wheel installs soak bench clean

demo: $(VENV)/built
	PATH="$(abspath $(BIN)):$$PATH" sh examples/demo.sh

test: $(VENV)/built $(VENV)/group-test
	$(RUST_TESTS)
	$(BIN)/python -m compileall -q python
	$(PYTEST) -m 'not repeat'

# Builds the manual into target/site. A warning is an error.
docs: $(VENV)/built $(VENV)/group-docs
	$(BIN)/mkdocs build

lint: lint-rust lint-python

# The release build has compiled the dependencies' macros and build scripts already.
lint-rust: $(VENV)/tools
	cargo fmt --check
	PYO3_PYTHON=$(abspath $(BIN)/python) cargo clippy --release --all-targets -- --deny warnings

lint-python: $(VENV)/built $(VENV)/group-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest nearhash._core

# Builds the wheel into dist/, and tries it in a clean environment. Zig links it for an old glibc.
PORTABLE := $(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux_2_28)
wheel: $(VENV)/group-wheel
	rm -rf dist
	PATH="$(abspath $(BIN)):$$PATH" $(MATURIN) build --release --out dist --target-dir target/wheel $(PORTABLE)
	$(PYTHON) .ci/try_install.py dist --readme

# The same for this machine's glibc, from what the other targets compile anyway.
native-wheel: $(VENV)/tools
	rm -rf dist
	$(MATURIN) build --release --out dist
	$(PYTHON) .ci/try_install.py dist

# Tries the two installs that compile: from the sdist, and from the last commit.
installs: $(VENV)/tools
	rm -rf target/sdist
	$(MATURIN) sdist --out target/sdist
	$(PYTHON) .ci/try_install.py target/sdist
	$(PYTHON) .ci/try_install.py git+file://$(CURDIR) --readme

# Longer runs of what the tests do briefly.
soak: $(VENV)/built $(VENV)/group-test $(VENV)/group-models
	$(PYTEST) -m repeat
	$(BIN)/python tests/kills.py 1000
	$(BIN)/python tests/fuzz.py pages 3000
	$(BIN)/python tests/fuzz.py values 3000
	$(BIN)/python tests/fuzz.py files 20000

# For example: make bench ARGS="sift --suite within"
bench: $(VENV)/built $(VENV)/group-bench
	$(BIN)/python benches/run.py $(ARGS)

clean:
	rm -rf $(VENV) dist target python/nearhash/*.so

$(VENV)/tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1' 'maturin>=1.9.4,<2'
	touch $@

$(VENV)/group-%: $(VENV)/tools
	$(BIN)/python -m pip install --quiet --group $*
	touch $@

$(VENV)/built: $(VENV)/tools $(RUST_SOURCES)
	$(MATURIN) develop --release
	touch $@
