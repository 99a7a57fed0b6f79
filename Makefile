VERSION := $(shell cat .python-version)
# The first interpreter on the PATH of that version; override with `make PYTHON=...`.
PYTHON ?= $(shell for python in python$(VERSION) python3 python; do \
	$$python --version 2>/dev/null | grep -qF 'Python $(VERSION).' && echo $$python && break; done)
BIN := .venv/bin
INSTALLED := .venv/installed
NOTEBOOKS := $(wildcard analysis/*.ipynb)
PYTEST := $(BIN)/pytest --numprocesses 2

.PHONY: run test test-slow test-all lint docs notebooks install

run: $(INSTALLED)
	$(BIN)/bayesdd run demo --out results

# A file's tests share fits and compiled models, so each file stays in one process.
test: $(INSTALLED)
	$(PYTEST) --dist loadfile --no-loadscope-reorder -m 'not slow'

# The notebooks, the model scripts, the manual's examples, whole studies, and fits of real data.
test-slow: $(INSTALLED)
	$(PYTEST) --dist worksteal -m slow

test-all: test test-slow

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual, as site/index.html. It starts afresh, since Sphinx warns only about the pages that it reads again.
docs: $(INSTALLED)
	rm -rf site docs/generated jupyter_execute
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . site

# Runs the notebooks at their full size, and stores the outputs that the manual shows.
notebooks: $(INSTALLED)
	$(BIN)/python docs/_sphinx/run_notebooks.py $(NOTEBOOKS)

install: $(INSTALLED)

$(INSTALLED): pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

# Without that Python on the PATH, uv finds or downloads one.
$(BIN)/python:
ifneq ($(PYTHON),)
	$(PYTHON) -m venv .venv
else
	python3 -m pip install --quiet --upgrade --target .uv uv
	.uv/bin/uv venv --seed --python $(VERSION) .venv
endif
