# Each target sets up what it needs. All that must be there is Python 3.11 or later.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.tools/bin/uv)

# The tests start hundreds of processes, which would each compile every import afresh.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-long test-windows lint docs docs-serve benchmark

run: $(UV)
	$(UV) run cellrig run $(ARGS)

test: $(UV)
	$(UV) run --group test pytest -n auto --dist worksteal -m "not long" $(ARGS)

test-long: $(UV)
	$(UV) run --group test pytest -n auto --dist worksteal -m long $(ARGS)

test-windows: $(UV)
	tests/windows/set-up.sh $(UV)
	$(UV) run --group test pytest tests/windows/under_wine.py $(ARGS)

docs: $(UV)
	$(UV) run --group docs mkdocs build

docs-serve: $(UV)
	$(UV) run --group docs mkdocs serve

benchmark: $(UV)
	$(UV) venv --quiet --allow-existing .tools/openhtf
	$(UV) pip install --quiet --python .tools/openhtf openhtf
	$(UV) venv --quiet --allow-existing .tools/release-1.0
	git archive --prefix=cellrig/ --output=.tools/cellrig.tar.gz 67a64e6
	$(UV) pip install --quiet --no-config --python .tools/release-1.0 .tools/cellrig.tar.gz
	$(UV) venv --quiet --allow-existing .tools/checkout
	$(UV) pip install --quiet --no-config --reinstall-package cellrig --python .tools/checkout .
	$(UV) run --group test python benchmarks/run.py $(ARGS)

lint: $(UV)
	$(UV) run --group lint ruff check .
	$(UV) run --group lint ruff format --check .
	$(UV) run --group lint mypy
	$(UV) run --group lint mypy --platform win32
	$(UV) run --group lint lint-imports

.tools/bin/uv:
	$(PYTHON) -m pip install --quiet --target .tools uv || \
		{ $(PYTHON) -m venv .tools && .tools/bin/python -m pip install --quiet uv; }
