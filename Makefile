# Each target first makes and fills the environment, if that is needed.
PYTHON ?= python3
VENV ?= .venv
STUDY ?= quick
PORT ?= 4200
OLDEST ?= $(VENV)/oldest
TESTS ?= tests

BIN := $(abspath $(VENV))/bin
# Named by content, not judged by date: a checkout or a copy must not set off an install.
INSTALLED := $(VENV)/.installed-$(firstword $(shell cat pyproject.toml constraints.txt | cksum))

.PHONY: repro monitor serve ui test test-oldest lint browser install

repro: $(INSTALLED)
	"$(BIN)/python" -m flows repro $(STUDY)

monitor: $(INSTALLED)
	"$(BIN)/python" -m flows replay

serve: $(INSTALLED)
	"$(BIN)/python" -m flows serve --port $(PORT)

ui: $(INSTALLED)
	MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI= MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false \
		"$(BIN)/python" -m mlflow ui --workers 1

# The tests start many processes, and without stored bytecode each would compile the package anew.
test: lint browser
	OMP_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= "$(BIN)/python" -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

# The tests on the lower bounds of pyproject.toml, in an environment that lies over the usual one and shares its torch.
test-oldest: $(INSTALLED)
	"$(BIN)/python" -m venv "$(OLDEST)"
	"$(BIN)/python" -c "import site; print(site.getsitepackages()[0])" \
		> "$$("$(OLDEST)/bin/python" -c "import site; print(site.getsitepackages()[0])")/usual.pth"
	grep -oE '"[A-Za-z.-]+>=[0-9.]+"' pyproject.toml | tr -d '"' | grep -v '^torch>' | sed 's/>=/==/' > "$(OLDEST)/bounds.txt"
	"$(OLDEST)/bin/python" -m pip install --constraint "$(OLDEST)/bounds.txt" --editable ".[pipeline,csep,dev]"
	OMP_NUM_THREADS=1 "$(OLDEST)/bin/python" -m pytest $(TESTS)

lint: $(INSTALLED)
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/python" -m mypy

# Finds or fetches a Chromium for the tests of the pages. If none can be had it says so, and those tests are skipped.
browser: $(INSTALLED)
	"$(BIN)/python" -m tests.browser

install: $(INSTALLED)

$(INSTALLED):
	test -x "$(BIN)/python" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --constraint constraints.txt --editable ".[pipeline,csep,dev]"
	rm -f "$(VENV)"/.installed-*
	touch "$@"
