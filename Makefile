RELEASE := $(shell cat .python-version)
PYTHON ?= python$(RELEASE)
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: demo test quick lint bench docs site

demo: $(VENV)/.run  ## Simulate a retailer and run every job. ENGINE=spark shows the other engine.
	@$(BIN)/shelfwise demo $(if $(ENGINE),--engine $(ENGINE))

test: lint site  ## Lint, the site, then every test, in two processes that run one Spark between them.
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

quick: $(VENV)/.dev  ## The tests that need neither Spark nor a browser, on all cores.
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist worksteal -m "not spark and not browser" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.dev  ## Every job's benchmark, or JOB=assortment. STUDY=quality picks another study.
	@$(BIN)/python -m tests.benchmarks $(if $(STUDY),--study $(STUDY)) $(JOB)

docs: $(VENV)/.dev  ## Write the reference pages from the code.
	$(BIN)/python -m shelfwise_jobs.reference docs

site: $(VENV)/.dev  ## Build the manual into build/site. Any warning, broken link or broken anchor fails.
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/site
	@echo "Open build/site/index.html"

$(BIN)/python:
	@$(PYTHON) -V 2>/dev/null | grep -qF ' $(RELEASE).' || \
		{ echo "Shelfwise needs Python $(RELEASE). Install it, or name it: make PYTHON=/path/to/python" >&2; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into $(VENV); the first time takes a few minutes."
	@$(PIP) --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(PIP) --editable '.[dev]'
	@touch $@ $(VENV)/.run
