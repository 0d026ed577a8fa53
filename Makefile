PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# .ci/run installs with uv instead.
INSTALL ?= $(BIN)/pip install --quiet
# A file's tests stay in one process, so that they share its servers.
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

.PHONY: run test test-all test-install lint docs lock

run: $(VENV)/.installed
	@exec $(BIN)/deeprest serve $(ARGS)

test: $(VENV)/.installed-dev
	$(PYTEST) -m "not slow and not installation" $(ARGS)

test-all: $(VENV)/.installed-dev
	$(PYTEST) $(ARGS)

test-install: $(VENV)/.installed-dev
	$(BIN)/pytest -m installation

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/shellcheck examples/curl/denoise.sh .ci/run
	PATH="$(abspath $(BIN)):$$PATH" container/lint.sh

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --config-file docs/site/mkdocs.yml

# Needs uv. Pins that still fit are kept; add ARGS=--upgrade to move them.
COMPILE := uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--no-header --no-annotate $(ARGS)
lock:
	$(COMPILE) --extra all -o requirements.lock
	$(COMPILE) --extra all --extra dev -c requirements.lock -o requirements-dev.lock

$(VENV)/.installed: pyproject.toml requirements.lock
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("DeepResT needs Python 3.11 or newer: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(INSTALL) -r requirements.lock
	$(INSTALL) --no-deps --editable .
	$(BIN)/python -c 'import deeprest; deeprest.warm_up()'
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.installed requirements-dev.lock
	$(INSTALL) -r requirements-dev.lock
	@touch $@
