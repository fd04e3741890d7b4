# Every target sets up what it needs in .venv. Python 3.11 or later and Rust must be installed.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
SOAK_CASES ?= 100000
SOAK_MEDIUM_CASES ?= 300
NEWEST_PYTHON ?= python3.14
OLDEST_PYTHON ?= python3.11
ENVS ?= target/envs
CROSS_TARGETS := aarch64-unknown-linux-gnu aarch64-apple-darwin x86_64-pc-windows-msvc
ANSWER_TESTS := $(wildcard tests/test_*.py) tests/matrices

# Cargo rebuilds pyo3 whenever the interpreter changes, so every command names the same one.
export PYO3_PYTHON := $(BIN)/python
export VIRTUAL_ENV := $(abspath $(VENV))

.PHONY: demo test test-python test-answers test-interface test-rust test-versions test-newest test-lowest wheel lint lint-python lint-rust compile build docs reproduce bench soak cross clean

demo: build $(VENV)/.group-demo
	$(BIN)/python examples/demo.py

# Two jobs, as the longest steps each keep only one core busy.
test:
	$(MAKE) -j2 test-python lint-rust lint-python test-rust

lint: lint-rust lint-python

# Two halves, which take about equally long.
test-python: test-interface test-answers

# Idle BLAS threads spin, and would take the other half's core.
test-answers test-interface: export OPENBLAS_NUM_THREADS := 1

test-answers: build
	$(BIN)/python -m pytest $(ANSWER_TESTS)

test-interface: build
	$(BIN)/python -m pytest $(addprefix --ignore=,$(ANSWER_TESTS))

test-rust: $(VENV)/.ready
	cargo test --locked

lint-rust: $(VENV)/.ready
	cargo fmt --check
	cargo clippy --locked --all-targets --features python -- -D warnings

lint-python: build
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy

# One pip at a time. Compiling runs none, so these tools install meanwhile.
test-answers test-interface lint-python: $(VENV)/.checks
$(VENV)/.checks: pyproject.toml $(VENV)/.ready
	$(BIN)/python -m pip install --quiet --group lint --group test
	touch $@

compile: $(VENV)/.ready
	$(BIN)/maturin develop --release --locked --skip-install

build: compile $(if $(filter test% lint lint-python,$(MAKECMDGOALS)),$(VENV)/.checks)
	$(BIN)/maturin develop --release --locked

docs: build $(VENV)/.group-docs
	$(BIN)/mkdocs build --strict

reproduce: build $(VENV)/.group-demo
	$(BIN)/python examples/reproduce/run_all.py

bench: build $(VENV)/.group-demo
	$(BIN)/python benches/race.py

soak: build $(VENV)/.group-test
	LASSORS_CASES=$(SOAK_CASES) $(BIN)/python -m pytest tests/test_properties*.py tests/checks/test_inputs_*.py
	LASSORS_MEDIUM_CASES=$(SOAK_MEDIUM_CASES) $(BIN)/python -m pytest tests/test_medium.py

# One wheel serves every version of Python. Given a WHEEL, these targets build nothing.
test-versions: test-newest test-lowest

test-newest: ENV_PYTHON = $(NEWEST_PYTHON)
test-lowest: ENV_PYTHON = $(OLDEST_PYTHON)
test-lowest: PINS = --constraint $(ENVS)/lowest.txt
test-lowest: $(ENVS)/lowest.txt

# A new environment each time, as pip would keep the versions that an old one has.
test-newest test-lowest: $(if $(WHEEL),,wheel)
	$(ENV_PYTHON) -m venv --clear $(ENVS)/$@
	$(ENVS)/$@/bin/python -m pip install --quiet "pip>=25.1"
	$(ENVS)/$@/bin/python -m pip install --quiet --only-binary :all: $(PINS) --group test \
		$(or $(WHEEL),$(ENVS)/wheel/*.whl)
	$(ENVS)/$@/bin/python -m pip list
	$(ENVS)/$@/bin/python -m pytest $(TESTS)

wheel: $(VENV)/.ready
	rm -rf $(ENVS)/wheel
	$(BIN)/maturin build --release --locked --out $(ENVS)/wheel

$(ENVS)/lowest.txt: pyproject.toml tests/lowest.py
	mkdir -p $(ENVS)
	$(OLDEST_PYTHON) tests/lowest.py $@

# Needs Rust's library for each target, a C linker for aarch64 Linux and qemu: see CONTRIBUTING.md.
cross: export PYO3_NO_PYTHON := 1
cross: export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER := aarch64-linux-gnu-gcc
cross: export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER := qemu-aarch64-static -L /usr/aarch64-linux-gnu
cross: export CARGO_TARGET_DIR := target/cross
cross:
	for target in $(CROSS_TARGETS); do \
		cargo clippy --locked --target $$target --all-targets --features python -- -D warnings || exit; \
	done
	cargo test --locked --target aarch64-unknown-linux-gnu

clean:
	rm -rf $(VENV) target dist site out python/lassors/*.so

# pip reads dependency groups from version 25.1.
$(VENV)/.ready:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet "pip>=25.1" "maturin>=1.9,<2"
	touch $@

$(VENV)/.group-%: pyproject.toml $(VENV)/.ready
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
