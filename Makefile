# Each target sets up what it needs in .venv. PYTHON picks the interpreter, 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
RECORDINGS := $(or $(STREAMPROC_RECORDINGS),$(wildcard ../shared/recordings))

.PHONY: demo test lint bench validate package clean

demo: .venv/plot.installed
	$(BIN)/streamproc demo

test: .venv/test.installed
	$(BIN)/python -m compileall -q streamproc
	$(BIN)/pytest -q -n auto --maxprocesses 4

lint: .venv/test.installed .venv/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/bench.installed
	$(BIN)/python -m compileall -q streamproc
	$(BIN)/python -m bench $(ONLY)

validate: .venv/bench.installed
	$(BIN)/python -m bench.validation $(RECORDINGS)
	$(BIN)/python -m bench.adaptive $(RECORDINGS)
	$(BIN)/python -m bench.places $(RECORDINGS)
	$(BIN)/python -m bench.intervals
	$(BIN)/python -m bench.intervals --rolling
	$(BIN)/python -m bench.anomalies $(RECORDINGS)
	$(BIN)/python -m bench.long_terms

package: .venv/plot.installed
	bash .ci/package $(BIN)/python

clean:
	rm -rf .venv streamproc-demo

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/%.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
