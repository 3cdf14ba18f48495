"""A task's tables in single precision for JAX, and how to draw a transition from them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment

from flowline_gym.envs.sampling import EVENT_MASK, JOBS_SHIFT, STATE_SHIFT
from flowline_gym.envs.task import Task
from flowline_gym.errors import InputError


@struct.dataclass
class Tables:
    """`Sampler`'s tables. A row is actions × (line × states + state) + action."""

    keep: jax.Array  # (rows, width): the share of each cell that goes to its first outcome
    outcomes: jax.Array  # (rows, width, 2): next state << JOBS_SHIFT | event
    rewards: jax.Array  # (rows,)
    prices: jax.Array  # (2, lines): a job's profit, and its cost for a step, both times γ
    jobs: jax.Array  # (states,)
    seen: tuple[jax.Array, ...]  # by line and state; or, to be summed, by line, position and condition
    rate: jax.Array | None = None  # Λ
    # With more than two actions, where `keep` and `outcomes` have shared rows and give an event's column.
    shared_rows: jax.Array | None = None  # (rows,)
    moves: jax.Array | None = None  # (lines × states, width), packed as outcomes otherwise are
    masks: jax.Array | None = None  # (states, actions), with `dispatch` or `action_mask`
    form: tuple[Any, ...] | None = struct.field(pytree_node=False, default=None)  # from `form_of`
    costs: jax.Array | None = None  # (rows,), on a line with a target
    is_long_run: jax.Array | None = None  # a flag

    def draw(self, key: jax.Array, state: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The next state and the event.

        A float32 uniform moves in steps of 1e-7, which would misplace a plant's rarest events. So whole
        random bits choose the cell, and the number that is compared with its share has 24 significant bits
        however near it is to 0. That is where rare events lie: only likely ones are second outcomes.
        """
        row = row if self.shared_rows is None else self.shared_rows[row]
        first, second = jax.random.key_data(jax.random.fold_in(key, 0))[:2]
        cell = (first % self.keep.shape[1]).astype(jnp.int32)
        uniform = (second.astype(jnp.float32) + first.astype(jnp.float32) * 2.0**-32) * 2.0**-32
        outcome = self.outcomes[row, cell, (uniform >= self.keep[row, cell]).astype(jnp.int32)]
        outcome = outcome if self.moves is None else self.moves[state, outcome]
        return outcome >> JOBS_SHIFT, outcome & EVENT_MASK

    def observation(self, line: jax.Array, state: jax.Array) -> jax.Array:
        """What is seen in one state."""
        if len(self.seen) == 1:
            return self.seen[0][line * len(self.jobs) + state]
        by_line, by_position, by_condition = self.seen
        position, j = jnp.divmod(state, len(by_condition))
        return by_line[line] + by_position[position] + by_condition[j]


@struct.dataclass
class EnvParams(environment.EnvParams):
    """The time limit, and the tables. They are passed in, so that compiled code need not hold them.

    Without tables, an env uses its own. With those of other lines of the same form, it runs those lines.
    """

    tables: Tables = None  # type: ignore[assignment]


def tables_of(task: Task, with_masks: bool = False) -> Tables:
    """The tables on JAX's default device."""
    sampler = task.sampler
    if max(
        len(sampler.outcomes), len(sampler.moves), len(sampler.shared_rows)
    ) >= 2**31 or sampler.size >= 2 ** (31 - JOBS_SHIFT):
        raise InputError("line: it has too many states for JAX's 32-bit indices; lower max_jobs")
    cutoffs, packed = sampler.cells[..., 0].view(np.float64), sampler.cells[..., 1:]
    keep = cutoffs - np.arange(sampler.width)
    chain, shared = task.chain, sampler.actions > 2

    def repacked(outcomes: np.ndarray) -> jax.Array:
        return _single((outcomes >> STATE_SHIFT) % sampler.size << JOBS_SHIFT | outcomes & EVENT_MASK)

    return Tables(
        _single(keep),
        _single(packed) if shared else repacked(packed),
        _single(sampler.expected_rewards),
        _single(sampler.gamma * sampler.prices),
        _single(task.chain.jobs),
        tuple(map(_single, _observation_tables(task))),
        jnp.asarray(task.chain.line.uniformization_rate, jnp.float32),
        _single(sampler.shared_rows) if shared else None,
        repacked(sampler.moves.reshape(-1, sampler.width)) if shared else None,
        jnp.asarray(chain.masks(np.arange(chain.size))) if with_masks or chain.line.dispatches else None,
        form_of(task),
        _single(sampler.expected_costs) if chain.line.min_throughput else None,
        jnp.asarray(chain.line.is_long_run),
    )


def form_of(task: Task) -> tuple[Any, ...]:
    """All that an env and its params must agree on."""
    chain = task.chain
    form = chain.state_counts, chain.choices.count, task.observation, task.information, task.context
    return form if task.chain.line.cost_limit is None else (*form, task.chain.line.cost_limit)


def _observation_tables(task: Task) -> list[np.ndarray]:
    """One table if the observer keeps one. Otherwise three small ones: in every mode, their parts add up."""
    observer, (size, conditions) = task.observer, (task.chain.size, task.chain.shape[1])
    if observer.table is not None:
        return [observer.table]
    by_line = observer(size * np.arange(len(task.lines)))
    by_position, by_condition = observer(np.arange(0, size, conditions)), observer(np.arange(conditions))
    return [by_line, by_position - by_line[0], by_condition - by_line[0]]


def _single(table: np.ndarray) -> jax.Array:
    return jnp.asarray(table.astype(np.float32 if table.dtype.kind == "f" else np.int32))
