"""Asking a policy of any form about a batch of observations, each from an episode of its own."""

import inspect
import math
import sys
from typing import Any, Literal, NamedTuple

import numpy as np

from flowline_baselines.policies import chances_by_action, drawn, release_chances
from flowline_baselines.scoring.probing.rig import Rig, to_numpy
from flowline_gym import InputError

_WAY_OUT = (
    "pass a function from a batch of observations, as a NumPy array, to actions or release probabilities; "
    "docs/libraries.md has one for each library"
)
_STOCK = ("torch.nn.", "stable_baselines3.", "flowline_agents.")


class Form(NamedTuple):
    """How a policy takes its input."""

    rows: Literal["all", "one", "a batch of one"]
    native: bool  # as the env's own kind of array, where that is not NumPy's


class Asker:
    """Turns a model, a function or a torch module into a function from a batch to an array of answers.

    An answer is the chance of action 1, or a row of chances where the rig has `options`. A recurrent model is
    run by SB3's protocol: after `start`, it gets no `state` and a true `episode_start`, and then its own.
    """

    def __init__(self, policy: Any, rig: Rig, deterministic: bool) -> None:
        self.policy, self._rig, self._deterministic = policy, rig, deterministic
        self._predict = _predict_of(policy)
        if not (self._predict or callable(policy)):
            raise InputError(
                "policy: must have `predict`, or be a function or a table, "
                f"not {type(policy).__name__}; {_WAY_OUT}"
            )
        self._named, self._takes_any = _parameters(self._predict)
        self.form = Form("all", False)
        self._may_squeeze = False
        self.remembers = False  # whether it has ever returned a state
        self.start()

    def start(self, watch: int = 0) -> None:
        """Begin new episodes. `has_clock` looks at so many calls."""
        self._memories: dict[int, Any] = {}  # by the first row of each call; none in the first step
        self._calls, self._watch, self._readings = 0, watch, list[np.ndarray]()

    def has_clock(self, episodes: int) -> bool:
        """Whether some number, seen or remembered, moved at one pace in every episode while watched."""
        if len(self._readings) < 3 or len({each.shape for each in self._readings}) > 1:
            return False
        first, second, last = self._readings
        even = (first != second) & np.isclose(last - first, (second - first) * self._watch, rtol=1e-3, atol=0)
        return even.sum() >= episodes

    def actions(self, batch: np.ndarray, masks: np.ndarray | None, coins: np.random.Generator) -> np.ndarray:
        """What to send to the env."""
        return actions_for(self._rig, self(batch, masks), coins)

    @property
    def row_by_row(self) -> bool:
        """Whether it must be asked about each observation apart."""
        return self.form.rows != "all"

    def takes(self, name: str) -> bool:
        """Whether `predict` takes this argument."""
        return name in self._named or self._takes_any

    @property
    def draws(self) -> bool:
        """Whether the policy was asked to sample, and its probabilities cannot be read instead."""
        return self.takes("deterministic") and not self._deterministic and not self._readable()

    @property
    def is_stock(self) -> bool:
        """Whether the policy is a network of the libraries' own parts, which hide no memory."""
        owner = getattr(self._predict, "__self__", self.policy)
        network = getattr(owner, "policy", owner)
        parts = [self._predict or network, *map(type, network.modules())] if _is_module(network) else [None]
        return all(getattr(part, "__module__", "").startswith(_STOCK) for part in parts)

    def _readable(self) -> bool:
        network = getattr(self.policy, "policy", self.policy)
        is_sb3 = hasattr(self.policy, "exploration_rate") or hasattr(network, "get_distribution")
        return is_sb3 and bool(self._rig.binary or self._rig.options) and not hasattr(network, "lstm_actor")

    def find_form(self, batch: np.ndarray, masks: np.ndarray | None, *, apart: bool = False) -> None:
        """Settle on the first form in which the policy answers twice; with `apart`, one row at a time."""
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
        return (True, False) if self._rig.native and not _is_module(self.policy) else (False,)

    def __call__(self, batch: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        """The answers to a batch, with the action space's own shape after the first axis."""
        count, shape = len(batch), self._rig.action_space.shape or ()
        try:
            if self.form.rows == "all":
                answers = self._ask(batch, masks, slice(0, count))
            else:
                rows = range(count) if self.form.rows == "one" else [slice(n, n + 1) for n in range(count)]
                answers = np.array([self._ask(batch, masks, row) for row in rows])
        except InputError:
            raise
        except Exception as error:
            asked = f"asking this {type(self.policy).__name__} about a batch of shape {batch.shape}"
            raise InputError(f"policy: {asked} raised {type(error).__name__}: {error}; {_WAY_OUT}") from error
        options = self._rig.options
        if options and answers.shape in ((count, options), (count, 1, options)):
            shape = (options,)
        rows_fit = answers.shape[:1] == (count,) or (count == 1 and self._may_squeeze)
        if not rows_fit or answers.size != count * math.prod(shape) or answers.dtype.kind not in "biuf":
            two = answers.shape == (count, 2) and not options
            hint = "; of two outputs, take the argmax, or the probability of action 1" if two else ""
            chances = f"{options} probabilities" if options else "release probability"
            raise InputError(
                f"policy: must return one action or {chances} for each of a batch of {count} "
                f"observations, not an array of shape {answers.shape} and type {answers.dtype}{hint}"
            )
        if self._watch > 1 and self._calls in (0, 1, self._watch):
            self._readings.append(_numbers([batch, self._memories], 1 if self.row_by_row else count))
        self._calls += 1
        answers = answers.reshape(count, *shape).astype(np.float64)
        return chances_by_action(answers, options) if options else answers

    def _ask(self, batch: np.ndarray, masks: np.ndarray | None, rows: int | slice) -> np.ndarray:
        seen = batch[rows].copy()
        seen = self._rig.native(seen) if self.form.native and self._rig.native else seen
        if not self._predict:
            return _as_array(
                _call_module(self.policy, seen) if _is_module(self.policy) else self.policy(seen)
            )
        options: dict[str, Any] = {} if masks is None else {"action_masks": masks[rows]}
        sampled = not self._deterministic and self._readable()
        if sampled and not hasattr(self.policy, "exploration_rate"):
            network = getattr(self.policy, "policy", self.policy)
            network.set_training_mode(False)
            chances = network.get_distribution(network.obs_to_tensor(seen)[0], **options).distribution.probs
            return to_numpy(chances if self._rig.options else chances[:, 1])

        first, count = (rows, 1) if isinstance(rows, int) else (rows.start, len(seen))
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
            actions, epsilon = self._rig.options, self.policy.exploration_rate
            answer = (1 - epsilon) * (np.eye(actions)[answer] if actions else answer) + epsilon / (
                actions or 2
            )
        return _as_array(answer)


def _numbers(thing: Any, count: int) -> np.ndarray:
    """All the numbers in a nest of arrays. One that stands alone is shared by `count` episodes."""
    if isinstance(thing, dict | list | tuple):
        parts = thing.values() if isinstance(thing, dict) else thing
        return np.concatenate([[], *(_numbers(part, count) for part in parts)])
    array = to_numpy(thing).ravel()
    return array.repeat(count if array.size == 1 else 1) if array.dtype.kind in "iuf" else np.empty(0)


def needs_masks(policy: Any) -> bool:
    """Whether a policy chooses among the actions that the env allows."""
    return "action_masks" in _parameters(_predict_of(policy))[0]


def _predict_of(policy: Any) -> Any:
    """The policy's `predict`; or the policy, if it is a function that takes the same arguments."""
    if callable(getattr(policy, "predict", None)):
        return policy.predict
    return policy if _parameters(policy)[0] >= {"state", "episode_start"} else None


def _parameters(function: Any) -> tuple[set[str], bool]:
    """The names that a function takes after the observation, and whether it takes any others."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return set(), False
    return set(list(parameters)[1:]), any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def _is_module(thing: Any) -> bool:
    return "torch" in sys.modules and isinstance(thing, sys.modules["torch"].nn.Module)


def _call_module(module: Any, batch: np.ndarray) -> Any:
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(()))
    with torch.no_grad():
        return module(torch.as_tensor(batch, dtype=like.dtype, device=like.device))


def _as_array(answer: Any) -> np.ndarray:
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:  # from SB3's `predict`
        answer = answer[0]
    if isinstance(answer, tuple) and not all(map(np.isscalar, answer)):
        raise InputError(f"policy: it returns a tuple of {len(answer)} things; {_WAY_OUT}")
    return to_numpy(answer)


def actions_for(rig: Rig, answers: np.ndarray, coins: np.random.Generator) -> np.ndarray:
    """What to send to the env for these answers. Answers that it cannot take are refused."""
    if rig.binary or answers.shape[1:] == (rig.options,):
        return drawn(release_chances(answers) if rig.binary else answers, coins.random(len(answers)))
    if rig.plain or not np.isfinite(answers).all():
        release_chances(answers)
    if np.issubdtype(rig.action_space.dtype, np.integer) and (answers % 1 != 0).any():
        raise InputError(f"policy: must return whole actions from {rig.action_space} here, not probabilities")
    return answers
