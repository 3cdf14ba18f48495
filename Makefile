PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet
# Or each of the many processes that tests start would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test test-slow test-may-fork test-loads-jax test-interop test-newest test-install test-oldest coverage lint benchmark tune publish pictures notebooks

FOUR := sb3-ppo,sb3-dqn,shaped-ppo,shaped-dqn
demo: .venv/agents.stamp
	$(BIN)/flowline compare --algo $(FOUR) --out runs/demo

PARALLEL := --numprocesses=2 --dist=worksteal
test: .venv/test.stamp
	$(BIN)/pytest $(PARALLEL)

# The rest, in two groups: JAX has threads, so a test that forks must not share its process.
MAY_FORK := tests/integration --ignore=tests/integration/gym/jax --ignore=tests/integration/test_first_training.py
LOADS_JAX := tests/docs tests/integration/gym/jax tests/compat
test-slow: test-may-fork test-loads-jax
test-may-fork: .venv/test.stamp
	$(BIN)/pytest $(PARALLEL) $(MAY_FORK)
test-loads-jax: .venv/test.stamp
	$(BIN)/pytest $(PARALLEL) $(LOADS_JAX)

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: .venv/docs.stamp
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

test-interop: .venv/test.stamp .venv/interop.stamp .venv-d3rlpy/stamp .venv-morl/stamp
	$(BIN)/pytest -m interop tests/integration/test_interop.py tests/docs
	.venv-d3rlpy/bin/pytest -m d3rlpy tests/docs/test_docs.py
	.venv-morl/bin/pytest -m morl tests/docs/test_docs.py

# Installs from a wheel and from git, outside the checkout, with and without torch.
test-install: .venv/test.stamp
	$(BIN)/pytest -m install tests/integration/test_packaging.py

# The tests on the oldest version of every dependency that pyproject.toml admits. JAX's need a newer Gymnasium.
test-oldest: .venv-oldest/stamp
	.venv-oldest/bin/pytest $(PARALLEL)
	.venv-oldest/bin/pytest $(PARALLEL) $(MAY_FORK) tests/compat

# The tests on the newest Gymnasium, laid over the usual environment.
test-newest: .venv/test.stamp
	$(PIP) --upgrade --no-deps --target .venv/newest gymnasium
	PYTHONPATH=$(CURDIR)/.venv/newest $(MAKE) test test-slow

# How often the Monte Carlo interval covers on lines of full size, and the score's interval on many lines.
coverage: .venv/test.stamp
	$(BIN)/pytest --numprocesses=2 -m coverage -rP tests/unit $(MAY_FORK)

benchmark: .venv/agents.stamp .venv/benchmark.stamp
	$(BIN)/python -m benchmarks

# Some ten core-hours. It goes on from the record in benchmarks/tuning; to start afresh, delete its JSON files.
tune: .venv/agents.stamp .venv/tune.stamp
	$(BIN)/python -m benchmarks.tuning

# Some fifteen core-hours. It can be stopped and started again. Each budget has a folder of its own.
COMPARE := $(BIN)/flowline compare --out runs/published
AT = $(BIN)/flowline compare --steps $(1) --out runs/published-$(1)
FIVE := --overrides benchmarks/ladder.toml --seeds 0-4
THREE := --overrides benchmarks/ladder.toml --seeds 0-2
VISIBLE := basic-lines unseen-lines routes plant-scale
publish: .venv/agents.stamp
	$(call AT,100k) ladder $(FIVE) --algo $(FOUR),sb3-a2c,model-ppo,model-dqn
	$(call AT,1M) ladder $(FIVE) --algo $(FOUR),sb3-a2c,model-ppo,model-dqn
	$(call AT,1M) three-failures --overrides benchmarks/ladder.toml --seeds 0-19 --algo $(FOUR)
	$(call AT,1M) three-failures --overrides benchmarks/unshaped.toml --seeds 0-19
	$(call AT,100k) hidden-types $(FIVE) --algo sb3-recurrent-ppo
	$(call AT,1M) hidden-types $(FIVE) --algo sb3-recurrent-ppo
	$(call AT,10M) three-failures three-stations two-layers $(THREE) --algo sb3-ppo
	$(call AT,100k) dispatch $(FIVE) --algo sb3-ppo,sb3-dqn,shaped-ppo,sb3-maskable-ppo,reference
	$(call AT,1M) dispatch $(FIVE) --algo sb3-ppo,sb3-dqn,shaped-ppo,sb3-maskable-ppo,reference
	$(call AT,10M) two-layers-dispatch three-coats-dispatch $(THREE) --algo sb3-ppo,sb3-maskable-ppo
	$(call AT,100k) targets $(FIVE) --algo reference
	$(call AT,1M) targets $(FIVE) --algo lagrangian-ppo,reference
	$(call AT,100k) mini-fab two-layers --overrides benchmarks/horizon.toml --seeds 0-2
	$(call AT,1M) mini-fab two-layers --overrides benchmarks/horizon.toml --seeds 0-2
	$(call AT,10M) routes hidden-types plant-scale $(FIVE) --algo model-ppo,model-dqn
	$(call AT,10k) $(VISIBLE) $(FIVE) --algo reference
	$(call AT,100k) $(VISIBLE) $(FIVE) --algo reference
	$(call AT,1M) $(VISIBLE) $(FIVE) --algo reference
	$(call AT,10M) routes plant-scale $(FIVE) --algo reference
	$(call AT,1M) three-failures three-failures-average circuit-boards --overrides benchmarks/exogenous.toml --seeds 0-2
	$(COMPARE) basic-lines --algo simulator-ppo,simulator-dqn,q-learning --seeds 0-4
	$(COMPARE) unseen-lines circuit-boards --algo simulator-ppo,simulator-dqn --seeds 0-2
	$(COMPARE) --overrides benchmarks/long.toml --seeds 0-4
	$(COMPARE) benchmarks/lines/*.toml --algo simulator-ppo,simulator-dqn --seeds 100
	$(COMPARE) basic-lines --algo stock-ppo,stock-dqn --seeds 0
	$(COMPARE) three-failures --algo stock-ppo,stock-dqn --seeds 0-2
	$(COMPARE) three-failures --overrides benchmarks/ablation.toml --seeds 0-3
	$(BIN)/flowline compare --algo simulator-ppo,simulator-dqn --information status --seeds 0-2 --out runs/published-status
	$(BIN)/python -m benchmarks.publish runs/published runs/published-*

pictures: .venv/agents.stamp
	$(BIN)/python -m benchmarks.pictures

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

.venv/docs.stamp .venv/interop.stamp .venv/benchmark.stamp .venv/tune.stamp: .venv/%.stamp: .venv/agents.stamp
	$(PIP) -c constraints.txt --group $*
	touch $@

.venv-oldest/stamp: pyproject.toml tests/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet "pip>=25.1"
	.venv-oldest/bin/python -m pip install --quiet -c tests/oldest.txt -e ".[agents,cluster,datasets,window]" --group base-test
	touch $@

.venv-d3rlpy/stamp .venv-morl/stamp: .venv-%/stamp: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet "pip>=25.1"
	.venv-$*/bin/python -m pip install --quiet -e . --group $*
	touch $@
