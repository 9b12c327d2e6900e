# Needs only Python 3.11 or later. Each target makes the virtual environment that it uses.
PYTHON ?= python3
VENV ?= .venv
# The oldest that the store accepts.
SQLITE ?= 3.24
BIN = $(VENV)/bin
# Without cached bytecode, each process that a test starts would compile every library anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-old-sqlite lint bench clean

# Without a terminal nobody could press Ctrl-C, so the demo then ends after its storm.
demo: $(VENV)/.has-base
	@$(BIN)/warnsys demo $$(test -t 0 || echo --exit)

test: $(VENV)/.has-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-old-sqlite: $(VENV)/.has-test $(VENV)/sqlite-$(SQLITE)/lib/libsqlite3.so.0
	$(BIN)/python -m tests.old_sqlite $(VENV)/sqlite-$(SQLITE) $(SQLITE) tests/service

$(VENV)/sqlite-%/lib/libsqlite3.so.0: | $(BIN)/python
	micromamba create --yes --quiet --no-deps --prefix $(abspath $(VENV))/sqlite-$* -c conda-forge sqlite=$*

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-bench
	@for script in tests/benchmarks/bench_*.py; do \
		echo "== $$script"; PYTHONPATH=. $(BIN)/python $$script || exit 1; done

clean:
	rm -rf $(VENV) .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "warnsys needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

EXTRAS_test = [test,cluster]
EXTRAS_lint = [lint,cluster]
EXTRAS_bench = [bench,test,cluster]

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV); this takes a minute the first time."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.$(EXTRAS_$*)'
	@touch $@
