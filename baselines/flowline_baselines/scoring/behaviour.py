"""How a policy behaves in an env: what it sees, what it does, and what it remembers."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from enum import Enum
from typing import Any, NamedTuple, TypeVar

import numpy as np
from gymnasium import spaces

from flowline_baselines.policies import TablePolicy
from flowline_baselines.scoring.env.driver import EnvDriver, running
from flowline_baselines.scoring.env.probing import ProbedEnv, env_tables
from flowline_baselines.scoring.env.reading import read_env
from flowline_baselines.scoring.env.restoring import seeded_globals
from flowline_baselines.scoring.env.stack import SCORING_LOCK, EnvStack
from flowline_baselines.scoring.env.tables import DependsOn, EnvTables, all_close
from flowline_baselines.scoring.env.watching import EnvMustRun, watching
from flowline_baselines.scoring.policy import training_check
from flowline_baselines.scoring.policy.caller import PolicyCaller
from flowline_baselines.scoring.policy.memory import Memory, find_memory
from flowline_baselines.scoring.policy.rollout import acts_as_probed, roll_out, shows_as_probed
from flowline_baselines.scoring.policy.training import PolicyInEnv, is_model, is_table
from flowline_gym import InputError
from flowline_gym.audit.usage import scoring
from flowline_gym.chain.size import check_scoring_size
from flowline_gym.envs.task import Task
from flowline_gym.errors import warn
from flowline_gym.lines.base_line import BaseLine

Result = TypeVar("Result")

_INCONSISTENT = (
    "policy: it answers the same observation differently, so it is random, has memory, reads the env, or "
    "depends on the rest of its batch. Return probabilities, not draws; put a network in eval mode; "
    "and keep any memory in `predict`'s state"
)
_UNREADABLE = "deterministic: this policy's probabilities cannot be read; return them, or use simulate"


class Method(Enum):
    """How a policy is scored."""

    EXACT = "by solving for the value of its table"
    REPLAY = "by episodes that are played from the env's tables"
    LIVE = "by episodes in the user's own env"


class PolicyTables(NamedTuple):
    """A policy without memory. Its tables have shape (states,), or (states, actions) past two actions."""

    task: Task
    sent: np.ndarray  # the chances of the actions that the policy sends to the env
    applied: np.ndarray  # the chances of those that reach the line, through any wrappers
    masks: np.ndarray | None  # (states, actions): those that it was given, if any


class Behaviour(NamedTuple):
    """All that was found out about a policy in its env. The first four fields decide its `method`."""

    task: Task
    depends_on: DependsOn = DependsOn.STATE  # of its observations
    acts_by_state: bool = True  # whether the state and the action decide what the line gets
    memory: Memory = Memory.NONE
    table: np.ndarray | None = None  # by state, the chances of the actions that reach the line
    answers: np.ndarray | None = None  # by state, the policy's own, before any wrapper changed them
    env: EnvTables | None = None  # None for a table on a line, which needs no env
    caller: PolicyCaller | None = None  # None for a table, which is never called
    driver: EnvDriver | None = None  # None unless the env is being run

    def method(self, exactly: bool = True) -> Method:
        """The best method that is right for it. Unless `exactly`, an estimate is wanted in any case."""
        if self.depends_on is DependsOn.MORE:
            return Method.LIVE
        sees_only_the_state = self.depends_on is DependsOn.STATE
        if exactly and self.memory is Memory.HIDDEN:
            raise InputError(_INCONSISTENT)
        if exactly and self.memory is Memory.DRAWS and sees_only_the_state:
            raise InputError(_UNREADABLE)
        if self.memory is Memory.HIDDEN or not self.acts_by_state:
            return Method.LIVE
        if exactly and self.memory is Memory.NONE and sees_only_the_state:
            return Method.EXACT
        return Method.REPLAY

    def tables(self) -> PolicyTables:
        """What the policy does in each state. A policy with memory is refused."""
        if self.method() is not Method.EXACT or self.table is None or self.answers is None:
            why = "it is recurrent" if self.memory is Memory.KEPT else "it depends on the past or on chance"
            raise InputError(f"policy: {why}, so it has memory, and no table by state; use simulate")
        sent = (
            self.answers.reshape(self.table.shape) if self.answers.size == self.table.size else self.answers
        )
        return PolicyTables(self.task, sent, self.table, self.env.masks if self.env else None)

    def as_it_samples(self) -> "Behaviour":
        """The behaviour of the same model when it samples its actions."""
        assert self.env
        assert self.caller
        return _behaviour(self.caller.policy, self.env, self.driver, deterministic=False)


def examine(
    given: PolicyInEnv,
    then: Callable[[Behaviour], Result],
    *,
    deterministic: bool | None = None,
    seed: int = 0,
    line: BaseLine | None = None,
) -> Result:
    """Find a policy's behaviour, and return what `then` makes of it while the env is still at hand.

    An env of known layers is read. It is run only if some layer is not known, or if `EnvMustRun` shows that
    its tables are not enough. A policy that was trained in another env is refused. `line` is the one line of
    a family to score on.
    """
    if is_table(given.policy) and isinstance(given.env, Task):
        check_scoring_size(given.env.chain.line)
        table = _bound(given.policy, given.env).table
        return then(Behaviour(given.env, table=table, answers=table))
    if deterministic is None:
        deterministic = given.training.deterministic
    with SCORING_LOCK, scoring(users_code=True):
        given = training_check.with_known_masking(given)
        stack = EnvStack(given.env, masked=given.takes_masks, info_masks=not is_model(given.policy))
        stack.fix_line(line)
        check_scoring_size(stack.task.chain.line)
        trained = training_check.check_setup(given, stack)

        tables: EnvTables | None = read_env(stack)
        if tables:
            training_check.check_training(given, tables, trained)
            with suppress(EnvMustRun), watching(stack.layers), seeded_globals(seed):
                return then(_behaviour(given.policy, tables, None, deterministic))
        with running(stack, seed) as driver:
            if not tables:
                tables = ProbedEnv(driver)
                training_check.check_training(given, tables, trained)
            driver.reset()  # the policy may read the env from its first call on
            return then(_behaviour(given.policy, tables, driver, deterministic))


def read_policy(given: PolicyInEnv, deterministic: bool | None = None) -> PolicyTables:
    """What a policy does in each state of its env, after the same checks as for an exact score."""
    return examine(given, Behaviour.tables, deterministic=deterministic)


def shown_by_state(env: Any) -> Any:
    """An env's observation in each state, shape (states, ...). Refused unless the state alone decides it."""
    stack = EnvStack(env)
    with env_tables(stack) as tables:
        by_state = tables.depends_on is DependsOn.STATE and tables.acts_by_state
        if by_state and isinstance(tables, ProbedEnv):
            space = deepcopy(stack.action_space)
            space.seed(0)
            at_random = roll_out(tables, tables.driver, lambda *_: np.array([space.sample()], dtype=float))
            by_state = shows_as_probed(tables, at_random)
        if not by_state:
            raise stack.refusal("what it shows or does depends on the past or on chance")
        if stack.binary and (tables.line_actions != [0, 1]).any():
            warn("env: it changes actions, so a policy's chance of action 1 is not its release probability")
        return stack.packing.unpack(tables.observations(np.arange(tables.size)))


def _bound(table: Any, task: Task) -> TablePolicy:
    return (table if isinstance(table, TablePolicy) else TablePolicy(task.chain.line, table)).for_task(task)


def _behaviour(policy: Any, env: EnvTables, driver: EnvDriver | None, deterministic: bool) -> Behaviour:
    if not is_table(policy):
        return _of_callable(PolicyCaller(policy, env, deterministic), env, driver)
    bound = _bound(policy, env.stack.task)
    can_read = (
        isinstance(policy, TablePolicy) and not env.stack.packing.is_nested and bound.can_read(env.first)
    )
    if can_read and not env.is_transparent:
        caller = PolicyCaller(lambda seen: bound.table[bound.read(seen)[1]], env, deterministic=True)
        return _of_callable(caller, env, driver)
    if not env.is_transparent and not _passes_on(bound.table, env):
        raise env.stack.refusal(
            "it changes actions, and a table says what the line itself does",
            "pass the line, or a function of the observations",
        )
    return Behaviour(env.stack.task, table=bound.table, answers=bound.table, env=env, driver=driver)


def _passes_on(table: np.ndarray, env: EnvTables) -> bool:
    """Whether a table's actions reach the line as they are. Rates may be rescaled to the env's bounds."""
    space = env.stack.action_space
    is_rescaled = isinstance(space, spaces.Box) and space.is_bounded() and table.ndim == 1
    actions = space.low + np.outer(table, space.high - space.low) if is_rescaled else table
    reached = env.table_under(actions) if table.shape[1:] in ((), (env.stack.action_count,)) else None
    if reached is None or not all_close(table, reached):
        return False
    if not isinstance(env, ProbedEnv):
        return True
    driver = env.driver
    return acts_as_probed(env, roll_out(env, driver, lambda *_: actions[driver.states[:1]]), table)


def _of_callable(caller: PolicyCaller, env: EnvTables, driver: EnvDriver | None) -> Behaviour:
    """The behaviour of a policy that must be called: a model, a function or a torch module."""
    found = Behaviour(
        env.stack.task, env.depends_on, env.acts_by_state, Memory.UNTESTED, None, None, env, caller, driver
    )
    if env.depends_on is DependsOn.MORE or not env.acts_by_state:
        # Another size of batch might upset the policy's memory.
        caller.find_form(*env.first_batch(env.stack.copies))
        return found
    caller.find_form(*env.first_batch())
    brief = driver is None and caller.is_library_network and not caller.remembers
    rollout = roll_out(env, driver, caller, caller.start, brief=brief)
    if isinstance(env, ProbedEnv) and not shows_as_probed(env, rollout):
        return found._replace(depends_on=DependsOn.MORE)

    memory, answers = find_memory(env, caller, rollout)
    table = None if answers is None else env.table_under(answers)
    found = found._replace(memory=memory, table=table, answers=answers)
    if not isinstance(env, ProbedEnv):
        return found
    if answers is None and memory is not Memory.HIDDEN:
        env.send_every_action()
    return found._replace(acts_by_state=acts_as_probed(env, rollout, table))
