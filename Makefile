# Needs only Python 3.11 or later, but for lint-js (npm) and test-old-sqlite (micromamba).
# Each target makes the virtual environment that it uses.
PYTHON ?= python3
VENV ?= .venv
# The oldest that the store accepts.
SQLITE ?= 3.24
OLDEST ?= $(VENV)/oldest
BIN = $(VENV)/bin
PYTEST = $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal
# It is one program with no dependencies, so this version pins it without a lock file.
BIOME = @biomejs/biome@2.6.11
# Without cached bytecode, each process that a test starts would compile every library anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test coverage test-old-sqlite test-oldest lint lint-python lint-js bench clean

# Without a terminal nobody could press Ctrl-C, so the demo then ends after its storm.
demo: $(VENV)/.has-base
	@$(BIN)/warnsys demo $$(test -t 0 || echo --exit)

test: $(VENV)/.has-test
	$(PYTEST)

# Not measured: the kernels, searches at random, and processes that tests start, such as daemons.
coverage: $(VENV)/.has-test
	$(PYTEST) --cov

test-old-sqlite: $(VENV)/.has-test $(VENV)/sqlite-$(SQLITE)/lib/libsqlite3.so.0
	WARNSYS_SQLITE=$(abspath $(VENV))/sqlite-$(SQLITE) $(PYTEST) -p tests.old_sqlite \
		$(or $(TESTS),tests/service)

$(VENV)/sqlite-%/lib/libsqlite3.so.0: | $(BIN)/python
	micromamba create --yes --quiet --no-deps --prefix $(abspath $(VENV))/sqlite-$* -c conda-forge sqlite=$*

# Each requirement of pyproject.toml is held at its lower bound, in an environment of its own.
test-oldest: $(OLDEST)/.has-oldest
	$(OLDEST)/bin/python -m pytest $(TESTS)

$(OLDEST)/.has-oldest: pyproject.toml
	$(PYTHON) -m venv $(OLDEST)
	grep -oE '"[A-Za-z][A-Za-z0-9_.-]*>=[0-9.]+' $< | sed 's/"//; s/>=/==/' > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/python -m pip install --quiet --disable-pip-version-check --no-compile \
		--constraint $(OLDEST)/oldest.txt --editable '.$(EXTRAS_test)'
	@touch $@

lint: lint-python lint-js

lint-python: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/deptry warnsys
	$(BIN)/deptry tests grids --exclude __pycache__ --ignore DEP002,DEP004

lint-js:
	npx --yes $(BIOME) lint --error-on-warnings

bench: $(VENV)/.has-bench
	@for script in tests/benchmarks/bench_*.py; do \
		echo "== $$script"; PYTHONPATH=. $(BIN)/python $$script || exit 1; done

clean:
	rm -rf $(VENV) .coverage .mypy_cache .pytest_cache .ruff_cache

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "warnsys needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

EXTRAS_test = [test,cluster]
EXTRAS_lint = [lint,cluster]
EXTRAS_all = [lint,test,cluster]
EXTRAS_bench = [bench,test,cluster]

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	@echo "Installing into $(VENV); this takes a minute the first time."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.$(EXTRAS_$*)'
	@touch $@ $(if $(filter all,$*),$(VENV)/.has-lint $(VENV)/.has-test)
