# `make help` lists the targets. PYTHON is the interpreter from which .venv is built.
PYTHON ?= python3
WORKERS ?= 2
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

CYTHON := $(wildcard cython_ext/*.pyx)
UNBUILT := $(strip $(foreach source,$(CYTHON),$(if $(wildcard $(source:.pyx=).*.so),,$(source))))

.PHONY: help install run test test-long lint docs reference benchmark validate validate-library sweep s8-example dist check-install clean always
.DEFAULT_GOAL := help

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9%-]+:.*## / {printf "  make %-20s %s\n", $$1, $$2}' Makefile

# pip leaves an editable package without bytecode, and Python is not always allowed to write it later.
install: .venv/extensions.stamp ## Build .venv with covsis and all that its tests and docs need
	@$(BIN)/python -m compileall -q modules

.venv/packages.stamp: pyproject.toml setup.py
	@PYTHON="$(PYTHON)" sh scripts/system_packages.sh
	test -x $(BIN)/python || "$(PYTHON)" -m venv .venv
	@echo "Installing. The first time takes a few minutes, because CosmoSIS compiles."
	$(BIN)/python -m pip install --editable ".[test,docs]"
	@touch $@

# pip has just built the extensions if the first stamp is new.
.venv/extensions.stamp: .venv/packages.stamp $(CYTHON) $(wildcard cython_ext/*.px[di] cython_ext/*.h) $(if $(UNBUILT),always)
	$(if $(filter $<,$?),,$(BIN)/python setup.py --quiet build_ext --inplace)
	@touch $@

run: install ## Compute the covariance of the KiDS-Legacy-like example
	$(BIN)/cosmosis pipelines/kids_legacy.ini

# The tests start many processes, which are quicker if they may keep their bytecode.
test: CHOSEN := not long
test: ## Run the tests, except those marked long; ARGS goes to pytest
test-long: CHOSEN := long
test-long: ## Run the tests marked long
test test-long: install
	@sh scripts/system_packages.sh mpi
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= \
		$(BIN)/python -m pytest -q -n $(WORKERS) --dist loadfile -m "$(CHOSEN)" $(ARGS)

# The package is modules/ with cython_ext/ inside it, so mypy reads it through a folder of links.
lint: install ## Check the style of all code, and the types of the package
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@rm -rf build/mypy && mkdir -p build/mypy/covsis
	@for entry in modules/* cython_ext; do ln -s ../../../$$entry build/mypy/covsis/; done
	MYPYPATH=build/mypy $(BIN)/mypy -p covsis

docs: install ## Run the tutorials, unless TUTORIALS=no, and build the manual into site/; a warning is an error
	COVSIS_TUTORIALS=$(TUTORIALS) $(BIN)/mkdocs build --strict

reference: install ## Regenerate docs/options.md and each module.yaml from the options' declarations
	$(BIN)/python -m scripts.reference

benchmark: install ## Time the examples
	$(BIN)/python -m tests.benchmarks.run $(ARGS)

benchmark-%: install ## Run one script of tests/benchmarks, as in benchmark-count
	$(BIN)/python -m tests.benchmarks.$(subst -,_,$*) $(ARGS)

validate: install ## Compare with the covariance of mock surveys; RANKS=2 shares them out with MPI
	$(if $(RANKS),mpirun -n $(RANKS) )$(BIN)/python -m tests.validation.mocks $(if $(RANKS),--mpi) $(ARGS)

# The library may need older packages than .venv has. CSL_PYTHON is the Python of an environment with it and covsis.
validate-library: $(if $(CSL_PYTHON),,install) ## Attach to the standard library's examples and run them; CSL=folder
	$(if $(CSL),,$(error Give the folder of a built standard library, as in: make validate-library CSL=folder))
	$(or $(CSL_PYTHON),$(BIN)/python) -m tests.validation.library --library "$(CSL)" $(ARGS)

validate-%: install ## Run one script of tests/validation
	$(BIN)/python -m tests.validation.$(subst -,_,$*) $(ARGS)

sweep: install ## Run many random configurations
	$(BIN)/python -m tests.validation.sweep $(ARGS)

s8-example: install ## Run the S8 example of the manual, and draw its figure
	$(BIN)/python examples/s8_errors.py $(ARGS)

dist: install ## Build the sdist and a manylinux wheel of the last commit into dist/, and check them for PyPI
	sh scripts/build_dist.sh dist

check-install: install ## Install the wheel, the sdist and the git URL into new environments, and run the example in each
	sh scripts/check_install.sh $(ARGS)

clean: ## Remove what was built, but not .venv
	rm -rf build dist site *.egg-info cython_ext/*.so .mypy_cache .pytest_cache .ruff_cache
