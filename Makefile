PYTHON ?= python3
BIN := .venv/bin
OUT ?= results/first
LOWEST := build/lowest
LOWEST_INSTALLED := $(LOWEST)/installed-$(notdir $(PYTHON))
TESTS ?= tests
# Many tests wait for processes, so three at a time suit two cores.
JOBS ?= 3
PARALLEL := -q -n $(JOBS) --dist worksteal

# Idle BLAS threads would take the cores from the other tests.
quick test test-lowest: export OMP_NUM_THREADS = 1

.PHONY: run quick test lint docs test-lowest setup

run: setup
	$(BIN)/mpiexec -n 2 $(BIN)/rro-ng bbob --algorithms AdaptiveRRO,RRO,PHO,UniformSearch \
		--functions 1-24 --dims 5 --instances 1-2 --budget 500D --out $(OUT)
	$(BIN)/rro-ng report $(OUT)

quick: setup
	$(BIN)/pytest $(PARALLEL) -m "not slow"

test: setup
	$(BIN)/pytest $(PARALLEL)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict rro_ng adapters

docs: setup
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs/site -d build/doctrees . build/site
	@echo "The manual: build/site/index.html"

# The tests on the lowest version that pyproject.toml allows of each dependency. Not all of those
# have wheels for a recent Python, so use PYTHON=python3.10. TESTS chooses some of the tests.
test-lowest: $(LOWEST_INSTALLED)
	$(LOWEST)/bin/pytest $(PARALLEL) $(TESTS)

$(LOWEST_INSTALLED): pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install -q --disable-pip-version-check tomli
	$(LOWEST)/bin/python .ci/lowest.py > $(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install -q --disable-pip-version-check -r $(LOWEST)/pins.txt -e . \
		build hypothesis iohinspector ipykernel nbclient 'polars<2' pytest pytest-timeout \
		pytest-xdist 'setuptools>=77'
	touch $@

setup: .venv/installed

.venv/installed: pyproject.toml requirements-dev.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q --disable-pip-version-check -r requirements-dev.txt -e .
	touch $@
