# Each target first makes and fills the environment, if that is needed.
PYTHON ?= python3
VENV ?= .venv
STUDY ?= quick
PORT ?= 4200

BIN := $(abspath $(VENV))/bin
# Named by content, not judged by date: a checkout or a copy must not set off an install.
INSTALLED := $(VENV)/.installed-$(firstword $(shell cat pyproject.toml constraints.txt | cksum))

.PHONY: repro serve ui test lint install

repro: $(INSTALLED)
	"$(BIN)/python" -m flows repro $(STUDY)

serve: $(INSTALLED)
	"$(BIN)/python" -m flows serve --port $(PORT)

ui: $(INSTALLED)
	MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI= MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false \
		"$(BIN)/python" -m mlflow ui --workers 1

test: lint
	OMP_NUM_THREADS=1 "$(BIN)/python" -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

lint: $(INSTALLED)
	"$(BIN)/ruff" check
	"$(BIN)/ruff" format --check
	"$(BIN)/python" -m mypy

install: $(INSTALLED)

$(INSTALLED):
	test -x "$(BIN)/python" || $(PYTHON) -m venv "$(VENV)"
	"$(BIN)/python" -m pip install --constraint constraints.txt --editable ".[pipeline,csep,dev]"
	rm -f "$(VENV)"/.installed-*
	touch "$@"
