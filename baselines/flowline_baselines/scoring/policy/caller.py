"""Calling a policy of any form on a batch of observations, each row from a different episode."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from flowline_baselines.arrays import map_arrays, to_numpy
from flowline_baselines.policies import chances_by_action, release_chances, sample_actions
from flowline_baselines.scoring.env.stack import EnvStack
from flowline_baselines.scoring.env.tables import EnvTables
from flowline_baselines.scoring.env.watching import policy_call
from flowline_baselines.scoring.policy.signature import (
    arguments_of,
    call_on_arrays,
    is_module,
    mask_argument,
    predict_of,
)
from flowline_gym import InputError

_WAY_OUT = (
    "pass a function from a batch of observations, as a NumPy array, to actions or release probabilities; "
    "examples/ has one for each library. If it only answers all states at once, pass its answers: "
    "evaluate(policy(observations(env)), env)"
)
_LIBRARY_MODULES = ("torch.nn.", "stable_baselines3.", "flowline_agents.")


class Form(NamedTuple):
    """How a policy takes its input: the whole batch or row by row, and as which kind of array."""

    rows: Literal["all", "one", "a batch of one"]
    native: bool  # as the env's own kind of array, where that is not NumPy's


class PolicyCaller:
    """Turns a model, a function or a torch module into one function from a batch to an array of answers.

    With two actions, an answer is the chance of action 1. With more, it is a row with a chance for each
    action. A recurrent policy is called by SB3's protocol: first with no `state` and a true `episode_start`,
    and from then on with the state that it returned.
    """

    def __init__(self, policy: Any, env: EnvTables, deterministic: bool) -> None:
        self.policy, self._deterministic = policy, deterministic
        self._stack, self._native = env.stack, env.native
        self._predict = predict_of(policy)
        if not (self._predict or callable(policy)):
            raise InputError(
                "policy: must have `predict`, or be a function or a table, "
                f"not {type(policy).__name__}; {_WAY_OUT}"
            )
        self._arguments = arguments_of(policy)
        self.form = Form("all", False)
        self._may_squeeze = False
        self.remembers = False  # whether it has ever returned a state
        self.start()

    def start(self, watch: int = 0) -> None:
        """Begin new episodes, with no memory. `has_clock` then compares the first calls with call `watch`."""
        self._memories: dict[int, Any] = {}  # by the first row of each call; none in the first step
        self._calls, self._watch, self._readings = 0, watch, list[np.ndarray]()

    def has_clock(self, episodes: int) -> bool:
        """Whether some number in the observations or the memory grew at a steady rate in every episode."""
        if len(self._readings) < 3 or len({each.shape for each in self._readings}) > 1:
            return False
        first, second, last = self._readings
        even = (first != second) & np.isclose(last - first, (second - first) * self._watch, rtol=1e-3, atol=0)
        return even.sum() >= episodes

    def actions(self, batch: np.ndarray, masks: np.ndarray | None, coins: np.random.Generator) -> np.ndarray:
        """The actions to send to the env for a batch, sampled with `coins` where the answers are chances."""
        return actions_for(self._stack, self(batch, masks), coins)

    @property
    def row_by_row(self) -> bool:
        """Whether the policy must be called once for each observation."""
        return self.form.rows != "all"

    def takes(self, name: str) -> bool:
        """Whether `predict` takes this argument."""
        return bool(self._predict) and (name in self._arguments.named or self._arguments.takes_any)

    @property
    def draws(self) -> bool:
        """Whether the policy was asked to sample, and its probabilities cannot be read instead."""
        return self.takes("deterministic") and not self._deterministic and not self._readable()

    @property
    def is_library_network(self) -> bool:
        """Whether the policy is a network made only of torch's and SB3's own parts, which hide no memory."""
        owner = getattr(self._predict, "__self__", self.policy)
        network = getattr(owner, "policy", owner)
        parts = [self._predict or network, *map(type, network.modules())] if is_module(network) else [None]
        return all(getattr(part, "__module__", "").startswith(_LIBRARY_MODULES) for part in parts)

    def _readable(self) -> bool:
        """Whether the chances with which an SB3 model samples its actions can be read from it."""
        network = getattr(self.policy, "policy", self.policy)
        is_sb3 = hasattr(self.policy, "exploration_rate") or hasattr(network, "get_distribution")
        return (
            is_sb3
            and bool(self._stack.binary or self._stack.action_count)
            and not hasattr(network, "lstm_actor")
        )

    def find_form(self, batch: np.ndarray, masks: np.ndarray | None, *, apart: bool = False) -> None:
        """Find the first `Form` in which the policy answers a batch twice. `apart` tries only single rows."""
        errors = []
        ways: Any = ("all", "one", "a batch of one")[apart:]
        for form in [Form(rows, native) for rows in ways for native in self._kinds_of_array()]:
            self.form = form
            self.start()
            self._may_squeeze = False  # one number for one row may be an answer to the batch as a whole
            try:
                for _ in range(2):
                    self(batch, masks)
                self._may_squeeze = True
                return self.start()
            except InputError as error:
                errors.append(error)
        self.form = Form("all", False)
        raise next((error for error in errors if not error.__cause__), errors[0])

    def _kinds_of_array(self) -> tuple[bool, ...]:
        return (True, False) if self._native and not is_module(self.policy) else (False,)

    def __call__(self, batch: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        """The answers to a batch, with the action space's own shape after the first axis."""
        count, shape = len(batch), self._stack.action_space.shape or ()
        try:
            with policy_call():
                answers = self._call_in_its_form(batch, masks)
        except InputError:
            raise
        except Exception as error:
            asked = f"asking this {type(self.policy).__name__} about a batch of shape {batch.shape}"
            raise InputError(f"policy: {asked} raised {type(error).__name__}: {error}; {_WAY_OUT}") from error
        action_count = self._stack.action_count
        if action_count and answers.shape in ((count, action_count), (count, 1, action_count)):
            shape = (action_count,)
        rows_fit = answers.shape[:1] == (count,) or (count == 1 and self._may_squeeze)
        if not rows_fit or answers.size != count * math.prod(shape) or answers.dtype.kind not in "biuf":
            two = answers.shape == (count, 2) and not action_count
            hint = "; of two outputs, take the argmax, or the probability of action 1" if two else ""
            if not hint and answers.shape[:1] == (self._stack.task.chain.size,):
                hint = "; if it only answers all states at once, use evaluate(policy(observations(env)), env)"
            chances = f"{action_count} probabilities" if action_count else "release probability"
            raise InputError(
                f"policy: must return one action or {chances} for each of a batch of {count} "
                f"observations, not an array of shape {answers.shape} and type {answers.dtype}{hint}"
            )
        if self._watch > 1 and self._calls in (0, 1, self._watch):
            self._readings.append(_numbers([batch, self._memories], 1 if self.row_by_row else count))
        self._calls += 1
        answers = answers.reshape(count, *shape).astype(np.float64)
        return chances_by_action(answers, action_count) if action_count else answers

    def _call_in_its_form(self, batch: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
        count = len(batch)
        if self.form.rows == "all":
            return self._call_policy(batch, masks, slice(0, count))
        rows = range(count) if self.form.rows == "one" else [slice(n, n + 1) for n in range(count)]
        return np.array([self._call_policy(batch, masks, row) for row in rows])

    def _call_policy(self, batch: np.ndarray, masks: np.ndarray | None, rows: int | slice) -> np.ndarray:
        seen, options = (
            self._stack.packing.unpack(batch[rows]),
            mask_argument(self._arguments, None if masks is None else masks[rows]),
        )
        if self.form.native and self._native:
            seen, options = map_arrays(self._native, (seen, options))
        if not self._predict:
            return _as_array(call_on_arrays(self.policy, seen, options))
        sampled = not self._deterministic and self._readable()
        if sampled and not hasattr(self.policy, "exploration_rate"):
            network = getattr(self.policy, "policy", self.policy)
            network.set_training_mode(False)
            chances = network.get_distribution(network.obs_to_tensor(seen)[0], **options).distribution.probs
            return to_numpy(chances if self._stack.action_count else chances[:, 1])

        first, count = (rows, 1) if isinstance(rows, int) else (rows.start, len(batch[rows]))
        offered = {
            "deterministic": self._deterministic or sampled,
            "state": self._memories.get(first),
            "episode_start": np.full(count, first not in self._memories),
        }
        answer = self._predict(seen, **options, **{k: v for k, v in offered.items() if self.takes(k)})
        paired = isinstance(answer, tuple) and len(answer) == 2 and self.takes("state")
        answer, self._memories[first] = answer if paired else (answer, None)
        self.remembers |= self._memories[first] is not None
        if sampled:  # SB3's DQN tosses one coin for a whole batch, so its draws are of no use
            actions, epsilon = self._stack.action_count, self.policy.exploration_rate
            answer = (1 - epsilon) * (np.eye(actions)[answer] if actions else answer) + epsilon / (
                actions or 2
            )
        return _as_array(answer)


def _numbers(thing: Any, count: int) -> np.ndarray:
    """All the numbers in nested arrays, in one row. A lone number is repeated for `count` episodes."""
    if isinstance(thing, dict | list | tuple):
        parts = thing.values() if isinstance(thing, dict) else thing
        return np.concatenate([[], *(_numbers(part, count) for part in parts)])
    array = to_numpy(thing).ravel()
    return array.repeat(count if array.size == 1 else 1) if array.dtype.kind in "iuf" else np.empty(0)


def _as_array(answer: Any) -> np.ndarray:
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:  # from SB3's `predict`
        answer = answer[0]
    if isinstance(answer, tuple) and not all(map(np.isscalar, answer)):
        raise InputError(f"policy: it returns a tuple of {len(answer)} things; {_WAY_OUT}")
    return to_numpy(answer)


def actions_for(stack: EnvStack, answers: np.ndarray, coins: np.random.Generator) -> np.ndarray:
    """The actions to send to the env for a batch of answers. Answers that it cannot take are refused."""
    if stack.binary or answers.shape[1:] == (stack.action_count,):
        return sample_actions(
            release_chances(answers) if stack.binary else answers, coins.random(len(answers))
        )
    if not np.isfinite(answers).all():
        release_chances(answers)
    if np.issubdtype(stack.action_space.dtype, np.integer) and (answers % 1 != 0).any():
        raise InputError(
            f"policy: must return whole actions from {stack.action_space} here, not probabilities"
        )
    return answers
