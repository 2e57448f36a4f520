PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint deploy/constraints.txt
TEST_PACKAGES := mosquitto influxdb git

.PHONY: demo test lint generated pins

demo: .venv/installed ## ARGS passes options on: make demo ARGS="--mqtt mqtt://127.0.0.1:1883"
	@$(BIN)/heatledger demo $(ARGS)

test: lint
	@scripts/debian-packages $(TEST_PACKAGES)
	$(BIN)/pytest --numprocesses 3 $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

generated: .venv/installed
	$(BIN)/python scripts/generate.py

pins: ## Moves every pin to the newest version that pyproject.toml allows
	rm -rf .venv
	$(MAKE) $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/pip list --format freeze --exclude heatledger --exclude pip --exclude setuptools >deploy/constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/debian-packages python3 python3-venv
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml deploy/constraints.txt | $(BIN)/pip
	@echo "Installing heatledger and its libraries into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-dev: pyproject.toml deploy/constraints.txt | $(BIN)/pip
	@echo "Installing heatledger, its libraries and its test tools into .venv"
	@$(INSTALL) --editable '.[dev]'
	@touch $@ .venv/installed
