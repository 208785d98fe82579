# make demo | test | lint | lowest | lab. The first use of each sets up .venv with pinned versions.
# In an environment that already has DOLFINx and the tools, use it with: make test BIN=<its bin>

VENV ?= .venv
BIN ?= $(VENV)/bin
READY = $(if $(filter $(VENV)/bin,$(BIN)),$(VENV)/ready)
PYTEST = $(BIN)/python -m pytest -q
ON_LOWEST = $(patsubst %,tests/test_%.py,reference_cases curves mesh_formats plots)
MPIEXEC ?= $(firstword $(wildcard $(BIN)/mpiexec) mpiexec)

# A shim can exist and still fail, so each candidate has to run.
CANDIDATES = $(PYTHON) python3 python3.13 python3.12 python3.14 \
	$(wildcard $(or $(shell pyenv root 2>/dev/null),$(HOME)/.pyenv)/versions/3.*/bin/python) \
	$(shell uv python find '>=3.12' 2>/dev/null)
SUITABLE = import sys, ensurepip; sys.exit(sys.version_info < (3, 12))

.PHONY: demo test lint lowest lab

demo: $(READY)
	$(BIN)/stokes-control solve demos/channel.toml --out results/demo --overwrite

test: $(READY)
	$(PYTEST) -n 2 --dist loadfile
	timeout 1800 $(MPIEXEC) -n 2 $(PYTEST) -x -p no:cacheprovider -m "not slow"
	timeout 1800 $(MPIEXEC) -n 3 $(PYTEST) -x -p no:cacheprovider tests/test_reference_cases.py -k direct

# mypy sees forms/ as a subpackage only in the layout of an installation.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -r stokes_dirichlet_control build/typed/ && cp -r forms build/typed/stokes_dirichlet_control/
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p stokes_dirichlet_control

# Solves, mesh files and pictures on the lowest versions that pyproject.toml allows.
lowest: $(READY)
	$(BIN)/python -m venv --clear build/lowest
	$(BIN)/python .ci/lowest.py > build/lowest/pins.txt
	build/lowest/bin/python -m pip install -q -c build/lowest/pins.txt \
		-e ".[binary,plot,meshio,gmsh]" pytest hypothesis
	build/lowest/bin/python -m pytest -q -p no:cacheprovider $(ON_LOWEST)

lab: $(READY)
	$(BIN)/python -m pip install -q -c constraints.txt jupyterlab
	$(BIN)/jupyter lab demos

$(VENV)/ready: pyproject.toml constraints.txt
	@command -v cc >/dev/null || { echo "A C compiler is needed to compile forms: install gcc."; exit 1; }
	@test -x $(VENV)/bin/python || { \
		for python in $(CANDIDATES); do \
			$$python -c '$(SUITABLE)' 2>/dev/null && exec $$python -m venv $(VENV); \
		done; \
		echo "Python 3.12 or newer, with venv, is needed. Name one with: make PYTHON=..."; exit 1; }
	$(VENV)/bin/python -m pip install -q -c constraints.txt -e ".[dev]"
	@$(VENV)/bin/python -m compileall -q stokes_dirichlet_control forms
	@touch $@
