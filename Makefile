PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= $(VENV)/lowest
PEERS ?= $(VENV)/peers
CUDA ?= $(VENV)/cuda
# GPU machines have Python 3.12. This is pyenv's, or else one that uv finds or fetches.
CUDA_PYTHON ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.12*/bin/python) 3.12)
WITHOUT_CARD := JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 JAX_PLATFORMS=cpu
TESTS ?= -n 2 --dist loadgroup
JOIN := data.join.path=runs/counties.csv data.join.name=name 'data.join.place=[lat,lon]'

.PHONY: demo test test-cuda test-devices gpu-check test-lowest lint calibrate evidence

demo: $(VENV)/.examples
	$(BIN)/python scripts/demo_table.py
	$(BIN)/svmc fit data=county_ages data.start=1993 data.end=1996 data.holdout=0 $(JOIN) model=svma model.K=2 output=runs/demo
	$(BIN)/svmc forecast data.path=runs/new-york.csv data.unit=county data.period=year $(JOIN) data.join.weight=population horizon=3 origins=1 output=runs/demo-forecast

test: $(VENV)/.test
	$(BIN)/pytest -q -n 2 --dist loadgroup -m "not long"

# Compiles every program for one H100 and for four, on a machine that has none.
test-cuda: $(CUDA)/.installed
	$(WITHOUT_CARD) JAX_NUM_CPU_DEVICES=4 JAX_ENABLE_COMPILATION_CACHE=false $(CUDA)/bin/pytest -q -n 2 tests/cuda

# Chains and rows over two CPU devices and two processes, under the JAX of GPU machines.
test-devices: $(CUDA)/.installed
	$(WITHOUT_CARD) JAX_NUM_CPU_DEVICES=2 $(CUDA)/bin/pytest -q tests/devices $(OPTIONS)

# For a machine with a card. It installs nothing: PYTHON must have svmc's dependencies.
gpu-check:
	$(PYTHON) -m experiments.gpu_check $(OPTIONS)

# The tests, with each dependency at the lowest version that pyproject.toml allows. Needs Python 3.11.
test-lowest: | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python 3.11 $(LOWEST)
	$(BIN)/uv pip install --quiet --python $(LOWEST)/bin/python --resolution lowest-direct -e '.[test]'
	$(LOWEST)/bin/pytest -q -m "not long" $(TESTS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

calibrate: $(VENV)/.test
	$(BIN)/pytest -q -m long
	$(BIN)/python -m experiments.geweke
	$(BIN)/python -m experiments.calibration
	$(BIN)/python -m experiments.flow_calibration

# Measures the manual's figures and writes them into it. DATA is the folder with the real panels,
# and PARTS may name some of: speed convergence directions changes phases forecasts seasons
# scenarios nowcasts nights waits.
evidence: $(PEERS)/.installed
	$(PEERS)/bin/python -m experiments.evidence $(DATA) $(if $(PARTS),--parts $(PARTS))

# The peers hold some dependencies back, so they have an environment of their own.
$(PEERS)/.installed: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(PEERS)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(PEERS)/bin/python -c constraints.txt -e '.[peers,examples]'
	touch $@

$(CUDA)/.installed: pyproject.toml tests/cuda/requirements.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(CUDA_PYTHON) $(CUDA)
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(CUDA)/bin/python -r tests/cuda/requirements.txt -e .
	touch $@

$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet uv

# A stamp for each extra that has been installed.
$(VENV)/.examples $(VENV)/.test: $(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -c constraints.txt -e '.[$*]'
	touch $@
