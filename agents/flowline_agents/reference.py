"""What the data allow: a learner that is told a line's form, and none of its rates or prices.

It estimates each from its own steps, and solves the line that it estimated. It is an ordinary `Agent`, so
run it with `--algo reference`, or copy it. Failure types must be visible.
"""

from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from flowline_agents import Agent, Trial
from flowline_baselines import capacity, solve, to_mdp
from flowline_gym import InputError, load_line

_CLOCK = 1e6  # a uniformization rate that covers any of the stand-in rates below
_REACH = 0.99  # if a target seems out of reach, the learner aims at this share of the estimated capacity


def with_rates(form: Any, rates: Any, **others: float) -> Any:
    """The line of this form whose rates are taken in turn from `rates`. Its own figures are all replaced."""
    fields, rates = {**form.to_dict(), "max_jobs": form.max_jobs, "uniformization_rate": None}, iter(rates)
    for part in [
        *fields.get("route", ()),
        *(fields.get("stations") or map(fields.get, ["station1", "station2"])),
    ]:
        if "processing_rate" in part:
            part["processing_rate"] = next(rates)
        failures = part.get("failures", ())
        hazards = [next(rates) for _ in failures]
        for failure, hazard in zip(failures, hazards, strict=True):
            failure.update(probability=hazard / sum(hazards), repair_rate=next(rates))
            part["failure_rate"] = sum(hazards)
    fields.pop("min_throughput", None)
    return load_line({**fields, "profit": 1, "holding_cost": 0, "discount_rate": 0, **others})


def moves(line: Any) -> sparse.csr_matrix:
    """The rate of each move to another state, with a row for each action × states + state."""
    away = [each - sparse.diags(each.diagonal()) for each in to_mdp(line).P]
    return sparse.vstack(away, format="csr") * line.uniformization_rate


def estimated(form: Any, rows: np.ndarray, reached: np.ndarray, rewards: np.ndarray) -> Any:
    """The likeliest line, with a step as its unit of time, given each step's row of `moves` and outcome."""
    ones = moves(with_rates(form, (1 for _ in count()), uniformization_rate=_CLOCK))
    numbered = moves(with_rates(form, count(1), uniformization_rate=_CLOCK))
    which = np.rint(numbered.data / ones.data).astype(int)  # the rate behind each move, counting from 1
    tried = np.bincount(rows, minlength=ones.shape[0])
    exposure = np.bincount(which, ones.data * np.repeat(tried, np.diff(ones.indptr)))
    labels = sparse.csr_matrix((which, ones.indices, ones.indptr), shape=ones.shape)
    events = np.bincount(np.asarray(labels[rows, reached]).ravel(), minlength=len(exposure))
    rates = ((events + 0.5) / (exposure + 1))[1:]  # half an event keeps an unseen failure possible

    clock = {"discount_rate": 1 / form.gamma - 1}
    clock["uniformization_rate"] = max(with_rates(form, rates).uniformization_rate, 1)
    if form.min_throughput:  # the env states its target as `cost_limit`, a share of the steps
        line = with_rates(form, rates, **clock)
        return line.with_target(min(1 - form.cost_limit, _REACH * capacity(line)))
    prices = ({"profit": 1, "holding_cost": 0}, {"profit": 0, "holding_cost": 1})
    paid = np.column_stack([to_mdp(with_rates(form, rates, **clock, **each)).R.T.ravel() for each in prices])
    profit, cost = np.linalg.lstsq(paid[rows], rewards, rcond=None)[0].clip(min=0)
    return with_rates(form, rates, **clock, profit=profit, holding_cost=cost)


def train(trial: Trial) -> np.ndarray:
    """Release all that can be for a tenth of the steps, and then act by the first estimate."""
    copies = int(np.clip(trial.steps // 2000, 1, 4096))
    envs: Any = trial.make_vec(copies, max_episode_steps=None)
    size, length = envs.single_observation_space.n, trial.steps // copies
    if size != len(to_mdp(trial.line).states):
        raise InputError('information: the reference learner needs "full"')
    states, table, steps = envs.reset(seed=trial.seed)[0], np.ones(size, dtype=int), []
    for step in range(1, length + 1):
        reached, rewards, *_ = envs.step(table[states])
        steps.append((table[states] * size + states, reached, rewards))
        states = reached
        if step in (length // 10, length):
            line = estimated(trial.line, *map(np.concatenate, zip(*steps, strict=True)))
            best = solve(line).policy.table  # with more than two actions, a column for each
            table = best.argmax(axis=1) if best.ndim == 2 else best.astype(int)
    return best  # on a target, this acts at random in one state


agent = Agent("reference", train, steps=10_000, observation="index", simulator=True)
