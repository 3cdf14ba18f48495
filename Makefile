PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet

.PHONY: demo docs test test-interop test-newest test-install test-oldest coverage lint benchmark publish pictures notebooks

demo: .venv/agents.stamp
	$(BIN)/flowline compare --algo plain-ppo,plain-dqn --steps 1M --seeds 0-2 --out runs/demo

test: .venv/test.stamp
	$(BIN)/pytest --numprocesses=2 --dist=worksteal

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs.stamp
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

test-interop: .venv/test.stamp .venv/interop.stamp .venv-d3rlpy/stamp
	$(BIN)/pytest -m interop
	.venv-d3rlpy/bin/pytest -m d3rlpy tests/test_docs.py

# Installs from a wheel and from git, outside the checkout, with and without torch.
test-install: .venv/test.stamp
	$(BIN)/pytest -m install

# The tests on the oldest version of every dependency that pyproject.toml admits. JAX's need a newer Gymnasium.
test-oldest: .venv-oldest/stamp
	.venv-oldest/bin/pytest --numprocesses=2 --dist=worksteal --ignore=tests/test_docs.py

# The tests on the newest Gymnasium, laid over the usual environment.
test-newest: .venv/test.stamp
	$(PIP) --upgrade --no-deps --target .venv/newest gymnasium
	PYTHONPATH=$(CURDIR)/.venv/newest $(BIN)/pytest --numprocesses=2 --dist=worksteal

# How often the Monte Carlo interval covers, on lines of full size.
coverage: .venv/test.stamp
	$(BIN)/pytest --numprocesses=2 -m coverage -rP

benchmark: .venv/agents.stamp .venv/benchmark.stamp
	$(BIN)/python -m benchmarks

# Some four hours on two cores. It can be stopped and started again. Each budget has a folder of its own.
COMPARE := $(BIN)/flowline compare --out runs/published
AT = $(BIN)/flowline compare --steps $(1) --out runs/published-$(1)
PLAIN := --overrides benchmarks/ladder.toml --seeds 0-4
REFERENCE := --algo flowline_agents.reference:agent --seeds 0-4
VISIBLE := paper-lines unseen-lines routes plant-scale
publish: .venv/agents.stamp
	$(call AT,10k) $(VISIBLE) $(REFERENCE)
	$(call AT,100k) $(VISIBLE) $(REFERENCE)
	$(call AT,1M) $(VISIBLE) $(REFERENCE)
	$(call AT,10M) routes plant-scale $(REFERENCE)
	$(call AT,100k) ladder $(PLAIN)
	$(call AT,1M) ladder $(PLAIN)
	$(call AT,10M) routes hidden-types plant-scale $(PLAIN)
	$(call AT,1M) three-failures three-failures-average circuit-boards --overrides benchmarks/exogenous.toml --seeds 0-2
	$(COMPARE) suite --algo ppo,dqn,q-learning --seeds 0-4
	$(COMPARE) unseen-lines circuit-boards --algo ppo,dqn --seeds 0-2
	$(COMPARE) --overrides benchmarks/long.toml --seeds 0-4
	$(COMPARE) benchmarks/lines/*.toml --seeds 100
	$(COMPARE) suite --algo stock-ppo,stock-dqn --seeds 0
	$(COMPARE) three-failures --algo stock-ppo,stock-dqn --seeds 0-2
	$(COMPARE) three-failures --overrides benchmarks/ablation.toml --seeds 0-3
	$(BIN)/flowline compare --information status --seeds 0-2 --out runs/published-status
	$(BIN)/python -m benchmarks.publish runs/published runs/published-*

pictures: .venv/agents.stamp
	$(BIN)/flowline compare --algo stock-ppo --steps 30k --seeds 0-2 --out runs/verdict
	cp runs/verdict/stock-ppo-verdict.png docs/images/verdict.png
	$(BIN)/flowline compare two-layers --algo plain-ppo --steps 1M --out runs/pictures
	$(BIN)/python examples/pictures.py runs/pictures/runs/two-layers/plain-ppo/seed-0 docs/images

notebooks: .venv/test.stamp
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace notebooks/*.ipynb

.venv/agents.stamp: pyproject.toml constraints.txt flowline_gym/__init__.py
	$(PYTHON) -m venv .venv
	$(PIP) "pip>=25.1"
	$(PIP) -c constraints.txt -e ".[agents]"
	touch $@

.venv/test.stamp: .venv/agents.stamp
	$(PIP) -c constraints.txt -e ".[agents,cluster,datasets,jax,window]" --group test --group lint
	touch $@

.venv/docs.stamp .venv/interop.stamp .venv/benchmark.stamp: .venv/%.stamp: .venv/agents.stamp
	$(PIP) -c constraints.txt --group $*
	touch $@

.venv-oldest/stamp: pyproject.toml tests/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet "pip>=25.1"
	.venv-oldest/bin/python -m pip install --quiet -c tests/oldest.txt -e ".[agents,cluster,datasets,window]" --group base-test
	touch $@

.venv-d3rlpy/stamp: pyproject.toml
	$(PYTHON) -m venv .venv-d3rlpy
	.venv-d3rlpy/bin/python -m pip install --quiet "pip>=25.1"
	.venv-d3rlpy/bin/python -m pip install --quiet -e . --group d3rlpy
	touch $@
