PYTHON ?= python3
BIN := .venv/bin
# `make test EXTRAS=test,train` also installs torch, for the tests of training.
EXTRAS ?= test
comma := ,
INSTALLED := .venv/.installed-$(subst $(comma),-,$(EXTRAS))

.PHONY: setup demo test lint benchmark

setup: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable '.[$(EXTRAS)]'
	@# pip would do this on one core. Some libraries hold files for other Pythons, which do not compile.
	@$(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib contrail_core tasks flows || true
	$(BIN)/python scripts/warm_up.py
	touch $@

demo: setup
	$(BIN)/contrail demo --out demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

benchmark: setup
	$(BIN)/python -m benchmarks.speed
