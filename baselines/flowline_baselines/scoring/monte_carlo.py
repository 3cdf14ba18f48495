"""Estimating the value of a policy that has no table by state.

Each episode adds up the regret V − Q of the actions that reach the line. The mean of that sum is the policy's
whole shortfall from the optimum, and it varies far less than the return does.
"""

import math
import warnings

import numpy as np
from scipy import special

from flowline_baselines.policies import uses_hidden
from flowline_baselines.progress import tell_progress
from flowline_baselines.scoring.score import Score
from flowline_baselines.scoring.subject import Subject
from flowline_baselines.scoring.survey import Survey
from flowline_baselines.scoring.tabulate import checked_chances, to_release
from flowline_baselines.solvers.hidden import HiddenSolution, hidden_optimum
from flowline_baselines.solvers.hidden_policy import HiddenPolicy
from flowline_baselines.solvers.methods import optimum
from flowline_baselines.solvers.policy_values import under
from flowline_baselines.solvers.solution import Solution
from flowline_gym import FlowlineVectorEnv, InputError, InputWarning
from flowline_gym.base_line import BaseLine

_EPISODES = 1000
_LEAST_EPISODES, _CALLS = 30, 60_000  # in the user's own env: as many episodes as this many calls allow
_TAIL = 1e-3  # the discount at which an episode ends
_LONG, _TOO_LONG = 20_000, 100_000  # steps in an episode


def estimate(subject: Subject, episodes: int | None, steps: int | None, seed: int) -> Score:
    """The Monte Carlo score of a policy, with a 95% interval."""
    survey, task = subject.survey, subject.survey.rig.task
    solution = optimum(task.chain.line)
    weights = _weights(solution.line, steps or _default_steps(solution.line))
    hidden = None
    if subject.table is not None or _can_replay(survey):
        hidden = _hidden_baseline(survey, solution)
        sums = _replayed(subject, solution, hidden, weights, episodes or _EPISODES, seed)
    else:
        sums = _in_real_env(subject, solution, weights, episodes, seed)

    regrets, drifts = sums.T
    half = _half_width(regrets)
    if abs(drifts.mean()) > max(2 * _half_width(drifts), half):
        message = (
            f"steps: the policy had not settled after {len(weights):,}, so the estimate may be biased; "
            "raise steps"
        )
        warnings.warn(message, InputWarning, stacklevel=3)
    baseline = hidden or solution
    value, half = baseline.value - float(regrets.mean()), half + baseline.error_bound
    return Score(value, "monte carlo", solution, (value - half, value + half), information=task.information)


def _half_width(samples: np.ndarray) -> float:
    return float(special.stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / math.sqrt(len(samples)))


def _default_steps(line: BaseLine) -> int:
    """Enough for the discount to fade; or, if that is far off, for 20 of the slowest repairs or drains."""
    fading = math.log(_TAIL) / math.log1p(-line.leak) if 0 < line.leak < 1 else math.inf
    settling = 20 * line.slowest_time * line.uniformization_rate
    steps = fading if fading <= _LONG else min(fading, settling)
    if steps > _TOO_LONG:
        raise InputError(
            f"steps: an episode on this line would need {steps:,.0f} to settle; "
            "to run that many, or to accept the bias of fewer, call simulate(policy, env, steps=...)"
        )
    return max(math.ceil(steps), 8)


def _weights(line: BaseLine, steps: int) -> np.ndarray:
    """For each step, its weight in the regret, and in a measure of drift. Shape (steps, 2).

    All that would come after the last step is estimated from the last three quarters.
    """
    step = np.arange(steps)
    late = (step >= steps // 4) / (steps - steps // 4)
    if line.leak:
        early, beyond = line.gamma**step, line.gamma**steps / line.leak
    else:
        early, beyond = np.zeros(steps), line.uniformization_rate
    trend = late * (step - late @ step) / steps
    return np.column_stack([early + beyond * late, 8 * beyond * trend])


def _can_replay(survey: Survey) -> bool:
    """Whether the survey's tables reproduce the env, so that many episodes can run at once."""
    return survey.tabulated and survey.steady and (survey.binary or survey.rates is None)


def _hidden_baseline(survey: Survey, solution: Solution) -> HiddenSolution | None:
    """The optimum whose action values suit the env's information, if the wrappers give nothing more away."""
    task = survey.rig.task
    tables = [each for each in (survey.frames, survey.masks, survey.rates) if each is not None]
    if task.information != "status" or any(uses_hidden(task, each) for each in tables):
        return None
    hidden = hidden_optimum(solution, "status")
    return hidden if hidden and hidden.known and isinstance(hidden.policy, HiddenPolicy) else None


def _replayed(
    subject: Subject,
    solution: Solution,
    hidden: HiddenSolution | None,
    weights: np.ndarray,
    episodes: int,
    seed: int,
) -> np.ndarray:
    """Each episode's weighted sums, on the native vector env with the frames that the survey found."""
    survey, ask = subject.survey, subject.ask
    envs = FlowlineVectorEnv(episodes, solution.line, "index", max_episode_steps=None)
    states, _ = envs.reset(seed=seed)
    coins = np.random.default_rng([seed, 1])
    seen = np.tile(survey.first.ravel(), (episodes, 1))
    believer = hidden.policy if hidden and isinstance(hidden.policy, HiddenPolicy) else None
    sums, memory, ask.memory = np.zeros((episodes, 2)), None, None
    for step, weight in enumerate(weights):
        if step % 200 == 0:
            tell_progress(f"simulating step {step:,} of {len(weights):,}")
        if subject.table is None:
            answers = ask(seen.reshape(episodes, *survey.first.shape), survey.masks_of(states))
            release = to_release(survey, answers, states)
        else:
            release = subject.table[states]
        runs = coins.random(episodes) < release
        if believer:
            memory = believer.remember(memory, states)
            losses = believer.losses(memory, states)
            believer.note_actions(memory, states, runs)
        else:
            losses = solution.losses[states]
        sums += np.outer(under(release, losses), weight)
        states = envs.step(runs.astype(np.intp))[0]
        if subject.table is None:
            seen = np.hstack(
                [seen[:, survey.width :], survey.frames_of(states)], dtype=seen.dtype, casting="unsafe"
            )
    return sums


def _in_real_env(
    subject: Subject, solution: Solution, weights: np.ndarray, episodes: int | None, seed: int
) -> np.ndarray:
    """The same in the user's own env, counting the line's steps however many of them a wrapper takes."""
    rig, ask, steps = subject.survey.rig, subject.ask, len(weights)
    episodes = episodes or max(min(_CALLS // steps * rig.copies, _EPISODES), _LEAST_EPISODES)
    coins, rounds = np.random.default_rng([seed, 1]), -(-episodes // rig.copies)
    padded = np.vstack([weights, [0, 0]])
    sums, clock = np.zeros((rounds, rig.copies, 2)), np.zeros(rig.copies, dtype=np.intp)

    def listen(rows: slice, states: np.ndarray, rates: np.ndarray) -> None:
        lost = under(rates, solution.losses[states])
        sums[turn, rows] += lost[:, None] * padded[np.minimum(clock[rows], steps)]
        clock[rows] += 1

    rig.listener = listen
    for turn in range(rounds):
        tell_progress(f"simulating episode {turn * rig.copies + 1:,} of {episodes:,}")
        seen: np.ndarray | None = rig.reset()
        clock[:], ask.memory, calls = 0, None, 0
        while clock.min() < steps:
            calls += 1
            if seen is None or calls > 100 * steps:
                why = f"it ends episodes after {clock.min()} of the line's steps, and a score needs {steps}"
                raise rig.refusal(why, "pass the env without that limit")
            answers = ask(seen, rig.masks())
            if subject.survey.binary:
                answers = coins.random(rig.copies) < checked_chances(answers)
            seen = rig.step(answers)
    return sums.reshape(-1, 2)
