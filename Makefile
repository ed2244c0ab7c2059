PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint soak bench broker demo-kafka system-packages

demo: .venv/product
	$(BIN)/stream-tme demo

test: lint system-packages
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: .venv/test system-packages
	$(BIN)/pytest -m soak -s

broker: .venv/product system-packages
	$(BIN)/python -m tests.support.broker

demo-kafka: .venv/product system-packages
	$(BIN)/python -m tests.support.broker -- $(BIN)/stream-tme demo --bootstrap 127.0.0.1:9092

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/test .venv/bench: .venv/%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	@touch $@ .venv/product
