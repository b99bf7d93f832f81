PYTHON_VERSION := $(strip $(file < .python-version))
PYTHON ?= python$(PYTHON_VERSION)
BIN := .venv/bin
# Named after the version, so that a .venv of another version is replaced.
VENV := .venv/.python$(PYTHON_VERSION)
BENCHMARKS := main_job large_networks history placement placement_scale placement_paper rates probes estimation flow_memory reading_scale link_quality

.PHONY: demo test faults lint lab bench clean

demo: .venv/.product
	@$(BIN)/monplace run -c inventory_example/config.yaml --policy inventory_example/policy.yaml \
		--history inventory_example/history.csv -o out

test: .venv/.dev
	$(BIN)/pytest -q -n auto

faults: .venv/.dev
	$(BIN)/pytest -q -n auto -m exhaustive

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

lab: .venv/.dev
	bash tests/lab/install.sh
	$(BIN)/pytest -q -m lab -n 2 --dist loadfile tests/lab

bench: .venv/.dev
	@missed=0; for name in $(BENCHMARKS); do \
		OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.$$name || missed=1; \
	done; exit $$missed

clean:
	rm -rf .venv out

$(VENV):
	@$(PYTHON) -c 'import sys; sys.exit("%d.%d" % sys.version_info[:2] != "$(PYTHON_VERSION)")' 2>/dev/null || { \
		echo "$(PYTHON) is missing or is not Python $(PYTHON_VERSION): install it with 'uv python install $(PYTHON_VERSION)' or your package manager, or pass PYTHON=/path/to/python$(PYTHON_VERSION)." >&2; \
		exit 1; }
	$(PYTHON) -m venv --clear .venv
	@touch $@

.venv/.product: pyproject.toml $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e .
	@touch $@

.venv/.dev: pyproject.toml $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -e '.[dev]'
	@touch $@ .venv/.product
