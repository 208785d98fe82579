# make demo | quick | test | slow | ranks | lint | lowest | lab. The first use of each sets up .venv with pinned versions.
# make conda needs micromamba, and sets up build/conda instead.
# In an environment that already has DOLFINx and the tools, use it with: make test BIN=<its bin>

VENV ?= .venv
BIN ?= $(VENV)/bin
READY = $(if $(filter $(VENV)/bin,$(BIN)),$(VENV)/ready)
PYTEST = $(BIN)/python -m pytest -q
ON_RANKS = $(PYTEST) -x -p no:cacheprovider
ON_LOWEST = tests/test_reference_cases.py tests/flow/test_curves.py \
	tests/mesh/test_mesh_formats.py tests/plot
MPIEXEC ?= $(firstword $(wildcard $(BIN)/mpiexec) mpiexec)
IN_CONDA = micromamba run -p ./build/conda

# A shim can exist and still fail, so each candidate has to run.
CANDIDATES = $(PYTHON) python3 python3.13 python3.12 python3.14 \
	$(wildcard $(or $(shell pyenv root 2>/dev/null),$(HOME)/.pyenv)/versions/3.*/bin/python) \
	$(shell uv python find '>=3.12' 2>/dev/null)
SUITABLE = import sys, ensurepip; sys.exit(sys.version_info < (3, 12))

.PHONY: demo quick test slow ranks lint lowest conda lab

demo: $(READY)
	$(BIN)/stokes-control solve demos/channel.toml --out results/demo --overwrite

quick: $(READY)
	$(PYTEST) -n 2 -m quick

test: $(READY)
	$(PYTEST) -n 2 --dist loadfile -m "not slow"
	timeout 1800 $(MPIEXEC) -n 2 $(ON_RANKS) -m quick

# The demos, the notebooks and the long studies.
slow: $(READY)
	$(PYTEST) -n 2 --dist loadfile -m slow

# The tests marked mpi that make test leaves out.
ranks: $(READY)
	timeout 2400 $(MPIEXEC) -n 2 $(ON_RANKS) -m "not quick"
	timeout 1800 $(MPIEXEC) -n 3 $(ON_RANKS) tests/test_reference_cases.py -k direct

# mypy and import-linter see forms/ as a subpackage only in the layout of an installation.
lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -r stokes_dirichlet_control build/typed/ && cp -r forms build/typed/stokes_dirichlet_control/
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml \
		--cache-dir ../../.mypy_cache -p stokes_dirichlet_control
	cd build/typed && $(abspath $(BIN))/lint-imports --no-logo ../../pyproject.toml --no-cache

# Solves, mesh files and pictures on the lowest versions that pyproject.toml allows.
lowest: $(READY)
	$(BIN)/python -m venv --clear build/lowest
	$(BIN)/python .ci/lowest.py > build/lowest/pins.txt
	build/lowest/bin/python -m pip install -q -c build/lowest/pins.txt \
		-e ".[binary,plot,meshio,gmsh]" pytest hypothesis
	build/lowest/bin/python -m pytest -q -p no:cacheprovider $(ON_LOWEST)

# conda-forge's DOLFINx under Open MPI, which has to be told to run as root, to share cores,
# and to do without a network.
conda: export OMPI_ALLOW_RUN_AS_ROOT = 1
conda: export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
conda: export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
conda: export OMPI_MCA_mpi_yield_when_idle = 1
conda: export OMPI_MCA_btl = self,sm
conda: build/conda/ready
	$(IN_CONDA) timeout 900 mpiexec -n 2 python -m pytest -q -x -p no:cacheprovider \
		tests/test_reference_cases.py tests/results/test_runs.py::test_a_colon_in_the_name_of_the_folder
	$(IN_CONDA) python -m pytest -q -p no:cacheprovider \
		tests/cli/test_command.py::test_an_error_on_one_rank_ends_all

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

build/conda/ready: environment.yml pyproject.toml
	rm -rf $(@D)
	micromamba create -q -y -p ./$(@D) -f environment.yml --override-channels -c conda-forge
	$(IN_CONDA) python -m pip install -q -e ".[plot]" pytest hypothesis
	@touch $@
