PYTHON ?= python3
BIN := .venv/bin
# `make test EXTRAS=test,train` also installs torch, for the tests of training.
EXTRAS ?= test
comma := ,
MARK = .venv/.installed-$(subst $(comma),-,$(1))
# pip names each package as it fetches it; its other lines are left out.
PIP = $(BIN)/python -m pip install --no-compile --disable-pip-version-check --constraint constraints.txt
SHOW = grep --line-buffered -oE '^(Collecting [A-Za-z0-9_.-]+|Installing collected packages|Successfully installed)'
# pip would do this on one core. Some libraries hold files for other Pythons, which do not compile.
BYTECODE = $(BIN)/python -m compileall -qq -j 0 -x '/tests/' .venv/lib contrail_core tasks flows || true
SHELL := bash
.SHELLFLAGS := -o pipefail -c

.PHONY: product setup demo test lint docs reference pictures benchmark weights

# The product alone, which is all that the demo needs.
$(call MARK,product): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	@echo "Installing the product into .venv, which takes a minute or two."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(PIP) --editable . | $(SHOW)
	@$(BYTECODE)
	@touch $@

$(call MARK,$(EXTRAS)): $(call MARK,product)
	@echo "Installing the extras: $(EXTRAS)."
	@$(PIP) --editable '.[$(EXTRAS)]' | $(SHOW)
	@$(BYTECODE)
	@echo "Running the demo once, so that the tests' processes do not each compile the same loops."
	@mkdir -p build && PREFECT_HOME=$(abspath build/prefect) $(BIN)/contrail demo --out build/demo --set cache.directory=build/cache >/dev/null
	@touch $@

product: $(call MARK,product)

setup: $(call MARK,$(EXTRAS))

demo: product
	$(BIN)/contrail demo --out demo

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# The manual's generated parts, which are committed: the reference, and the tutorial's and the README's pictures.
reference: setup
	$(BIN)/python scripts/write_reference.py

pictures: setup demo
	$(BIN)/python scripts/run_tutorial.py
	$(BIN)/python scripts/readme_picture.py

# Tests of flows wait for servers much of the time, so two cores serve three processes, of one thread each.
test: setup
	$(MAKE) --jobs 2 --output-sync lint docs
	PATH="$(abspath $(BIN)):$$PATH" OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

benchmark: setup
	$(BIN)/python -m benchmarks.speed

# The first run holds tiles back to calibrate on, and the second learns from them all. The third trains a teacher, the
# fourth distils it, and the fifth adds coarser sensors. Each resumes after a stop.
TRAIN = OMP_NUM_THREADS=1 $(BIN)/contrail train $(TILES) --synthetic-share 0.4 --synthetic-scenes 3000 --coarse-share 0
weights:
	@test -n "$(TILES)" -a -n "$(SEQUENCES)" || { echo "Name the labelled tiles and the unlabelled frames: make weights TILES=... SEQUENCES=..."; exit 2; }
	$(MAKE) setup EXTRAS=test,train
	$(TRAIN) --to build/first.onnx --steps 30000
	$(TRAIN) --to build/second.onnx --steps 10000 --from build/first.onnx --held-out 0 --learning-rate 0.002 --seed 1
	$(TRAIN) --to build/teacher.onnx --pretrained --steps 2750 --batch-size 8 --learning-rate 0.003 --synthetic-share 0
	$(TRAIN) --to build/sharp.onnx --steps 3250 --from build/second.onnx --teacher build/teacher.onnx --teacher build/second.onnx --unlabelled $(SEQUENCES) --held-out 0 --learning-rate 0.002 --synthetic-share 0.2 --synthetic-scenes 1000 --seed 2
	$(TRAIN) --to build/contrail-unet.onnx --steps 4531 --batch-size 128 --held-out 0 --from build/sharp.onnx --keep 0.9 --coarse-share 0.45 --teacher build/sharp.onnx --unlabelled $(SEQUENCES) --learning-rate 0.0015 --synthetic-share 0.3 --synthetic-scenes 2400 --seed 3
