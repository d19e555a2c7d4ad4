PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
# A folder named .env is somebody's virtual environment.
ENV_FILE := $(shell test -f .env && echo --env-file .env)

.PHONY: run demo test lint lint-js screenshot test-clients test-live bench soak requirements

run: .venv/installed
	$(BIN)/gemini-gateway serve $(ENV_FILE) $(ARGS)

demo: .venv/installed
	$(BIN)/gemini-gateway serve --demo $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs Node. The config is copied so that it finds the packages.
CONSOLE := app/web/console/static
lint-js: .lint-js/installed
	.lint-js/node_modules/.bin/eslint --config .lint-js/eslint.config.js --max-warnings 0 $(CONSOLE)
	.lint-js/node_modules/.bin/prettier --print-width 120 $(or $(ARGS),--check) $(CONSOLE)

screenshot: .venv/installed-dev
	$(BIN)/python -m tests.console.screenshot

test-clients: .venv/installed-dev
	PYTHON=$(PYTHON) sh tests/clients/install.sh
	sh tests/clients/isolated.sh $(BIN)/pytest -m clients tests/clients $(ARGS)

test-live: .venv/installed
	$(BIN)/gemini-gateway check --live $(ENV_FILE) $(ARGS)

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks.compare $(ARGS)
	$(BIN)/python -m benchmarks.messages
	$(BIN)/python -m benchmarks.scale

soak: .venv/installed-dev
	$(BIN)/python -m benchmarks.soak $(ARGS)

# Needs uv. Run it after changing the dependencies in pyproject.toml.
COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --custom-compile-command "make requirements"
# The media extra is large, so it has a file of its own, which the Docker image installs and `make run` does not.
MEDIA := import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["media"], sep="\n")
requirements:
	$(COMPILE) pyproject.toml --extra redis --extra otel --extra vertex -o requirements.txt
	$(PYTHON) -c '$(MEDIA)' | $(COMPILE) - -c requirements.txt -o requirements-media.txt
	$(COMPILE) pyproject.toml --all-extras --group dev -c requirements.txt -c requirements-media.txt -o requirements-dev.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/installed: requirements.txt pyproject.toml | $(BIN)/python
	$(PIP) install --require-hashes -r requirements.txt
	$(PIP) install --no-deps -e .
	@touch $@

.venv/installed-dev: requirements-dev.txt .venv/installed
	$(PIP) install --require-hashes -r requirements-dev.txt
	@touch $@

.lint-js/installed: tests/console/lint/package.json tests/console/lint/eslint.config.js
	mkdir -p .lint-js
	cp $^ .lint-js/
	cd .lint-js && npm install --include=dev --ignore-scripts --no-audit --no-fund --no-package-lock --loglevel=error
	@touch $@
