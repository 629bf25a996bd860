PYTHON ?= python3
BIN := .venv/bin
# `make test EXTRAS=test,train` also installs torch, for the tests of training.
EXTRAS ?= test
comma := ,
INSTALLED := .venv/.installed-$(subst $(comma),-,$(EXTRAS))

.PHONY: setup demo test lint benchmark weights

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

# The first run holds tiles back to calibrate on, and the second learns from them all. Either resumes after a stop.
TRAIN = OMP_NUM_THREADS=1 $(BIN)/contrail train $(TILES) --synthetic-share 0.4 --synthetic-scenes 3000
weights:
	@test -n "$(TILES)" || { echo "Name the folder of labelled tiles: make weights TILES=..."; exit 2; }
	$(MAKE) setup EXTRAS=test,train
	$(TRAIN) --to build/first.onnx --steps 30000
	$(TRAIN) --to build/contrail-unet.onnx --steps 10000 --from build/first.onnx --held-out 0 --learning-rate 0.002 --seed 1
