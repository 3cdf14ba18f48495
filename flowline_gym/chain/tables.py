"""The uniformized Markov chain of a line: all that the envs, the solvers and the scorer know of it."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from flowline_gym.chain.arrays import in_blocks, read_only
from flowline_gym.chain.choices import Choices, Orders
from flowline_gym.chain.conditions import Conditions
from flowline_gym.chain.kinds import LAYOUTS, Layout
from flowline_gym.chain.size import check_size
from flowline_gym.errors import InputError
from flowline_gym.events import Event
from flowline_gym.lines.base_line import BaseLine
from flowline_gym.lines.catalog import LineLike, load_line

_NUMBER_WORDS = {2: "two", 3: "three", 4: "four", 5: "five", 6: "six", 7: "seven", 8: "eight", 9: "nine"}


@dataclass(frozen=True, eq=False)
class Chain:
    """A line's transitions as read-only tables, with a row for each state and a column for each event.

    A state is a position of the jobs and a condition j of the machines, and its number is position ×
    conditions + j. State 0 is the empty line with all machines up.

    The first `choices.width` events are controlled: an action says how many machines work on each, and that
    effort multiplies the event's chance. Event 0 is the first station's. With whatever chance the events
    leave over, the state stays as it is.
    """

    line: BaseLine
    layout: Layout
    conditions: Conditions
    probabilities: np.ndarray  # (states, events): rate / Λ
    targets: np.ndarray  # (states, events): the next state
    events: np.ndarray  # (states, events): an `Event` code
    # (states, 1 + controlled events): equation (1) with no effort, and with one unit on each such event
    rewards: np.ndarray
    jobs: np.ndarray  # (states,): n′, the work in progress
    choices: Choices = Choices()  # noqa: RUF009 (it holds nothing, and serves chains that were pickled without one)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A chain that was pickled in an earlier form is built again, with the same state numbers."""
        vars(self).update(state if "layout" in state else vars(build_chain(state["line"])))

    @property
    def size(self) -> int:
        """The number of states."""
        return len(self.jobs)

    @property
    def shape(self) -> tuple[int, int]:
        """(positions, conditions)."""
        return self.size // len(self.conditions), len(self.conditions)

    @property
    def state_names(self) -> tuple[str, ...]:
        """What each column of `states` holds."""
        return (*self.layout.names, "j")

    @property
    def state_counts(self) -> tuple[int, ...]:
        """How many values each column of `states` takes."""
        return (*self.layout.counts, len(self.conditions))

    @cached_property
    def states(self) -> np.ndarray:
        """Each state's label: the parts of its position, and then j. Shape (states, parts + 1)."""
        positions, conditions = self.shape
        return read_only(
            np.column_stack([self.by_state(self.layout.parts), np.tile(np.arange(conditions), positions)])
        )

    @cached_property
    def controllable(self) -> np.ndarray:
        """Where actions 0 and 1 differ, as the first station has a free machine and room. Shape (states,)."""
        return read_only(self.releasing(np.ones(self.size, dtype=bool)))

    @cached_property
    def decides(self) -> np.ndarray:
        """Where any two actions differ. Shape (states,)."""
        return read_only(np.count_nonzero(self.masks(np.arange(self.size)), axis=1) > 1)

    def masks(self, states: np.ndarray) -> np.ndarray:
        """The action masks of some states, shape (states, actions).

        Of each set of actions that do the same in a state, only the first is true.
        """
        masks = self.choices.masks(states)
        masks[:, 1] = self.controllable[states]
        return masks

    def first_alike(self) -> np.ndarray:
        """For each state and action, the action that the masks allow and that does the same."""
        if isinstance(self.choices, Orders):
            return self.choices.first_alike[self.choices.situations]
        return self.masks(np.arange(self.size)) * np.arange(2)

    def within_masks(self, policy: np.ndarray) -> np.ndarray:
        """A policy of the same form that does the same, and takes only actions that the masks allow."""
        if not isinstance(self.choices, Orders):
            return policy * self.controllable
        if policy.ndim == 1 and policy.dtype.kind != "f":
            return self.choices.first_alike[self.choices.situations, policy.astype(np.intp)]
        cells = np.arange(self.size)[:, None] * self.choices.count + self.first_alike()
        return np.bincount(cells.ravel(), self.choices.table(policy).ravel(), cells.size).reshape(cells.shape)

    def releasing(self, policy: np.ndarray) -> np.ndarray:
        """The chance that a policy has the first station work on a job's first step. Shape (states,)."""
        return self.choices.releasing(policy) * (self.probabilities[:, 0] > 0)

    def starts_jobs(self, policy: np.ndarray) -> np.ndarray:
        """Where a policy may start a job. Shape (states,)."""
        return (self.releasing(policy) > 0) & ~self.mid_job

    def mix_policies(self, where: np.ndarray, policy: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """The policy that is `policy` in the states `where`, and `otherwise` in the rest."""
        if self.choices.count == 2 or {policy.dtype.kind, otherwise.dtype.kind} <= set("biu"):
            return np.where(where, policy, otherwise)
        return np.where(where[:, None], self.choices.table(policy), self.choices.table(otherwise))

    def at_random(self) -> np.ndarray:
        """The policy that gives every action the same chance."""
        return self.choices.table(np.full((self.size, self.choices.count), 1 / self.choices.count))

    @cached_property
    def mid_job(self) -> np.ndarray:
        """Where action 1 goes on with a started job, and starts none. Shape (states,).

        Read as a policy, it finishes those jobs and so drains the line.
        """
        return read_only(self.by_state(self.layout.mid_job))

    @cached_property
    def load(self) -> np.ndarray:
        """The amount of work in each state, which a release level is compared with. Shape (states,)."""
        return read_only(self.by_state(self.layout.load))

    def by_state(self, by_position: np.ndarray) -> np.ndarray:
        """Repeat an array with a row for each position, so that it has one for each state."""
        positions, conditions = self.shape
        return np.repeat(by_position[:positions], conditions, axis=0)

    def index(self, state: Any) -> np.ndarray:
        """The numbers of states whose labels lie along the last axis. Impossible ones are refused."""
        names = self.state_names
        try:
            array = np.asarray(state)
        except ValueError:
            array = np.empty(0)
        if array.shape[-1:] != (len(names),) or array.dtype.kind not in "iu":
            count = _NUMBER_WORDS.get(len(names), len(names))
            raise InputError(f"state: must be {count} whole numbers ({', '.join(names)}), not {state!r}")
        array = array.astype(np.intp)
        for name, part, count in zip(names, np.moveaxis(array, -1, 0), self.state_counts, strict=True):
            if (wrong := (part < 0) | (part >= count)).any():
                raise InputError(f"state: {name} must be from 0 to {count - 1}, not {part[wrong].flat[0]}")
        return np.asarray(self.layout.locate(array[..., :-1]) * len(self.conditions) + array[..., -1])

    def describe(self, state: int) -> str:
        """A state in words, such as "tool change, 1 phase downstream"."""
        position, j = divmod(state, self.shape[1])
        return f"{self.conditions.label(j)}, {self.layout.describe(position)}"

    def truncated(self, load: int) -> "Chain":
        """The chain of only the states up to `load`, under the same numbers. No release may leave it."""
        size = int(np.searchsorted(self.layout.load, load, side="right")) * len(self.conditions)
        if size >= self.size:
            return self
        probabilities, targets, rewards = (
            each[:size].copy() for each in (self.probabilities, self.targets, self.rewards)
        )
        blocked = np.flatnonzero(targets[:, 0] >= size)
        probabilities[blocked, 0], targets[blocked, 0], rewards[blocked, 1] = 0, blocked, rewards[blocked, 0]
        return replace(
            self,
            probabilities=probabilities,
            targets=targets,
            rewards=rewards,
            events=self.events[:size],
            jobs=self.jobs[:size],
            choices=self.choices.truncated(size, blocked),
        )

    def departures(self) -> np.ndarray:
        """The chance that a job leaves in one step, in the layout of `rewards`."""
        width, leaves = self.choices.width, self.events == Event.DEPARTURE
        anyway = np.einsum("se,se->s", self.probabilities[:, width:], leaves[:, width:])[:, None]
        return np.hstack([anyway, anyway + self.probabilities[:, :width] * leaves[:, :width]])

    def priced(self, profit: float, holding_cost: float) -> np.ndarray:
        """`rewards` at these prices: the mean of γ · (profit · [a job leaves] − step's cost · next jobs)."""
        gamma, cost = self.line.gamma, holding_cost / self.line.uniformization_rate
        rewards = gamma * (self.departures() * (profit + cost) - cost * self.jobs[:, None])
        rewards[:, 1] -= gamma * cost * self.probabilities[:, 0] * ~self.mid_job
        return rewards

    def costs(self) -> np.ndarray:
        """The mean cost of a step on a line with a target, 1 − [a job leaves]. Shape (states, actions)."""
        return 1 - self.by_action(self.departures())

    def by_action(self, table: np.ndarray) -> np.ndarray:
        """A table in the layout of `rewards`, turned into one of shape (states, actions)."""
        if self.choices.count == 2:
            return table
        return table[:, :1] + self.choices.by_action(table[:, 1:] - table[:, :1])

    def mean(self, policy: np.ndarray, table: np.ndarray) -> np.ndarray:
        """The mean under a policy of a table in the layout of `rewards`. Shape (states,)."""
        return table[:, 0] + self.choices.expected_gain(policy, table[:, 1:] - table[:, :1])


def build_chain(line: LineLike) -> Chain:
    """The chain of a line. Recent chains are cached, so envs and solvers share one set of tables."""
    line = load_line(line)
    check_size(line)
    return _build(line)


@lru_cache(maxsize=4)
def _build(line: BaseLine) -> Chain:
    layout, conditions = LAYOUTS[line.kind](line), Conditions(line)
    moves, (condition_rates, condition_targets) = layout.moves(conditions.up), conditions.moves()
    positions, count, first = len(layout.load), len(conditions), len(moves)
    shape = (positions, count, first + condition_rates.shape[1])
    probabilities, events = np.empty(shape), np.empty(shape, np.int8)
    targets = np.empty(shape, np.int32 if probabilities.size < 2**30 else np.int64)
    every, j = np.arange(positions)[:, None], np.arange(count)
    working = conditions.up.sum(axis=1)
    repaired = working[condition_targets] - working[:, None]
    condition_events = np.select(
        [repaired < 0, repaired > 0], [Event.FAILURE, Event.REPAIR], Event.REPAIR_PHASE
    )

    for rows in in_blocks(positions, count):
        here = every[rows]
        # Jobs advance, and the condition stays.
        for column, move in enumerate(moves):
            busy = move.busy[rows]
            probabilities[rows, :, column] = busy * (move.rate / line.uniformization_rate)
            targets[rows, :, column] = np.where(busy > 0, move.targets[rows, None], here) * count + j
            events[rows, :, column] = move.events[rows, None]

        # The condition changes, and the jobs stay.
        probabilities[rows, :, first:] = condition_rates / line.uniformization_rate
        np.add(here[..., None] * count, condition_targets, out=targets[rows, :, first:], casting="unsafe")
        events[rows, :, first:] = condition_events

    flat = [read_only(table.reshape(positions * count, -1)) for table in (probabilities, targets, events)]
    jobs = read_only(np.repeat(layout.jobs, count))
    choices = layout.choices(conditions.up)
    unpriced = Chain(line, layout, conditions, flat[0], flat[1], flat[2], np.empty(0), jobs, choices)
    return replace(unpriced, rewards=read_only(unpriced.priced(*line.reward_prices)))
