PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
# A folder named .env is somebody's virtual environment.
ENV_FILE := $(shell test -f .env && echo --env-file .env)
CONSOLE := app/web/console/static
JS_BIN := node_modules/.bin
PYTEST := $(BIN)/pytest --dist loadfile

.PHONY: help run demo test-quick test lint lint-js format test-wheel test-clients test-live screenshot bench soak requirements

help: ## List these commands
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-13s %s\n", $$1, $$2}' Makefile

run: .venv/installed ## Serve, with the keys in .env or the environment
	$(BIN)/gemini-gateway serve $(ENV_FILE) $(ARGS)

demo: .venv/installed ## Serve a simulation, with no key
	$(BIN)/gemini-gateway serve --demo $(ARGS)

test-quick: .venv/installed-dev ## Run the tests that are not marked slow
	$(PYTEST) --numprocesses logical --maxprocesses 4 -m 'not slow' $(ARGS)

# Many slow tests wait for a process or a timeout, so four workers pay even on two cores.
test: .venv/installed-dev ## Run the tests, with no key and no network
	$(PYTEST) --numprocesses 4 $(ARGS)

lint: .venv/installed-dev ## Check the Python code
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lint-js: node_modules/.installed ## Check the console (needs Node)
	$(JS_BIN)/eslint --max-warnings 0 $(CONSOLE)
	$(JS_BIN)/tsc --project tsconfig.json
	$(JS_BIN)/prettier $(or $(ARGS),--check) $(CONSOLE)

format: .venv/installed-dev $(if $(shell command -v npm),node_modules/.installed) ## Format the code, and sort its imports
	$(BIN)/ruff check --select I --fix .
	$(BIN)/ruff format .
	if [ -x $(JS_BIN)/prettier ]; then $(JS_BIN)/prettier --log-level warn --write $(CONSOLE); fi

test-wheel: .venv/installed-dev ## Build the wheel, and try it in a clean environment
	$(BIN)/python .ci/try_wheel.py

test-clients: .venv/installed-dev ## Run third-party clients against the gateway (needs Node)
	PYTHON=$(PYTHON) sh tests/clients/install.sh
	sh tests/clients/isolated.sh $(BIN)/pytest -m clients tests/clients $(ARGS)

test-live: .venv/installed ## Check against the real upstream (needs a key)
	$(BIN)/gemini-gateway check --live $(ENV_FILE) $(ARGS)

screenshot: .venv/installed-dev ## Take the README's picture of the console
	$(BIN)/python -m tests.console.screenshot

bench: .venv/installed-dev ## Measure speed and scale
	$(BIN)/python -m benchmarks.compare $(ARGS)
	$(BIN)/python -m benchmarks.messages
	$(BIN)/python -m benchmarks.resources
	$(BIN)/python -m benchmarks.scale

soak: .venv/installed-dev ## Run a long load with faults (needs redis-server)
	$(BIN)/python -m benchmarks.soak $(ARGS)

COMPILE := uv pip compile --quiet --universal --python-version 3.11 --generate-hashes --custom-compile-command "make requirements"
# The media extra is large, so it has a file of its own, which the Docker image installs and `make run` does not.
MEDIA := import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["media"], sep="\n")
requirements: ## Pin the dependencies after a change to pyproject.toml (needs uv)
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

node_modules/.installed: package.json
	npm install --include=dev --ignore-scripts --no-audit --no-fund --no-package-lock --loglevel=error
	@touch $@
