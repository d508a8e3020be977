PYTHON ?= python3
BIN := .venv/bin
OUT ?= results/first

.PHONY: run test lint setup

run: setup
	$(BIN)/mpiexec -n 2 $(BIN)/rro-ng bbob --algorithms AdaptiveRRO,RRO,PHO,UniformSearch \
		--functions 1-24 --dims 5 --instances 1-2 --budget 500D --out $(OUT)
	$(BIN)/rro-ng report $(OUT)

test: setup
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rro_ng adapters

setup: .venv/installed

.venv/installed: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q --disable-pip-version-check -r requirements-dev.txt -e .
	touch $@
