"""Asking a policy of any form about a batch of observations."""

import inspect
import sys
from typing import Any

import numpy as np
from gymnasium import spaces

from flowline_gym import InputError

_WAY_OUT = (
    "pass a function from a batch of observations, as a NumPy array, to actions or release probabilities; "
    "docs/libraries.md has one for each library"
)


class Asker:
    """Turns a model, a function or a torch module into a function from a batch to an array of answers.

    With binary actions, an answer is the chance of action 1. `memory` is a recurrent model's state.
    """

    def __init__(self, policy: Any, action_space: spaces.Space, deterministic: bool) -> None:
        self.policy, self.action_space, self.deterministic = policy, action_space, deterministic
        self.memory: Any = None
        self._is_model = callable(getattr(policy, "predict", None))
        if not (self._is_model or callable(policy)):
            raise InputError(
                "policy: must have `predict`, or be a function or a table, "
                f"not {type(policy).__name__}; {_WAY_OUT}"
            )
        self._named, self._takes_any = _parameters(policy.predict) if self._is_model else (set(), False)
        self._one_at_a_time: bool | None = None  # found out by the first call

    @property
    def draws(self) -> bool:
        """Whether the policy was asked to sample, and its probabilities cannot be read instead."""
        can_sample = "deterministic" in self._named or self._takes_any
        return can_sample and not self.deterministic and not self._readable()

    def _readable(self) -> bool:
        network = getattr(self.policy, "policy", self.policy)
        is_sb3 = hasattr(self.policy, "exploration_rate") or hasattr(network, "get_distribution")
        return is_sb3 and self.action_space == spaces.Discrete(2) and not hasattr(network, "lstm_actor")

    def __call__(self, batch: np.ndarray, masks: np.ndarray | None = None) -> np.ndarray:
        """The answers to a batch, with the action space's own shape after the first axis."""
        if self._one_at_a_time is None:
            return self._first_call(batch, masks)
        try:
            return self._answers(batch, masks, self._one_at_a_time)
        except InputError:
            raise
        except Exception as error:
            raise self._failure(batch, error) from error

    def _first_call(self, batch: np.ndarray, masks: np.ndarray | None) -> np.ndarray:
        errors = []
        for one_at_a_time in (False, True):
            try:
                answers = self._answers(batch, masks, one_at_a_time)
            except Exception as error:
                errors.append(error)
            else:
                self._one_at_a_time = one_at_a_time
                return answers
        told = next((error for error in errors if isinstance(error, InputError)), None)
        raise told or self._failure(batch, errors[0]) from errors[0]

    def _failure(self, batch: np.ndarray, error: Exception) -> InputError:
        asked = f"asking this {type(self.policy).__name__} about a batch of shape {batch.shape}"
        return InputError(f"policy: {asked} raised {type(error).__name__}: {error}; {_WAY_OUT}")

    def _answers(self, batch: np.ndarray, masks: np.ndarray | None, one_at_a_time: bool) -> np.ndarray:
        count, shape = len(batch), self.action_space.shape or ()
        if one_at_a_time:
            answers = np.array(
                [
                    _as_array(self._ask(row.copy(), None if masks is None else masks[at]))
                    for at, row in enumerate(batch)
                ]
            )
        else:
            answers = _as_array(self._ask(batch.copy(), masks))
        squeezed = count == 1 and self._one_at_a_time is not None
        rows_fit = answers.shape[:1] == (count,) or squeezed
        if not rows_fit or answers.size != count * np.prod(shape) or answers.dtype.kind not in "biuf":
            two = answers.shape == (count, 2)
            hint = "; of two outputs, take the argmax, or the probability of action 1" if two else ""
            raise InputError(
                f"policy: must return one action or release probability for each of a batch of {count} "
                f"observations, not an array of shape {answers.shape} and type {answers.dtype}{hint}"
            )
        return answers.reshape(count, *shape).astype(np.float64)

    def _ask(self, batch: np.ndarray, masks: np.ndarray | None) -> Any:
        if not self._is_model:
            return (
                _call_module(self.policy, batch) if _is_torch(self.policy, "Module") else self.policy(batch)
            )
        sampled = not self.deterministic and self._readable()
        options: dict[str, Any] = {"action_masks": masks} if masks is not None else {}
        if sampled and not hasattr(self.policy, "exploration_rate"):
            network = getattr(self.policy, "policy", self.policy)
            network.set_training_mode(False)
            return network.get_distribution(network.obs_to_tensor(batch)[0], **options).distribution.probs[
                :, 1
            ]
        offered: dict[str, Any] = {"deterministic": self.deterministic or sampled}
        if self.memory is not None:
            offered |= {"state": self.memory, "episode_start": np.zeros(len(batch), dtype=bool)}
        options |= {name: value for name, value in offered.items() if name in self._named or self._takes_any}
        answer = self.policy.predict(batch, **options)
        if isinstance(answer, tuple) and len(answer) == 2 and ("state" in self._named or self._takes_any):
            answer, self.memory = answer
        if sampled:  # SB3's DQN tosses one coin for a whole batch, so its draws are of no use
            return (1 - self.policy.exploration_rate) * answer + self.policy.exploration_rate / 2
        return answer


def needs_masks(policy: Any) -> bool:
    """Whether a policy chooses among the actions that the env allows."""
    return "action_masks" in _parameters(getattr(policy, "predict", None))[0]


def _parameters(function: Any) -> tuple[set[str], bool]:
    """The names that a function takes, and whether it takes any others."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return set(), False
    return set(parameters), any(each.kind == each.VAR_KEYWORD for each in parameters.values())


def _is_torch(thing: Any, kind: str) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.Tensor if kind == "Tensor" else torch.nn.Module)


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
    return np.asarray(answer.detach().cpu() if _is_torch(answer, "Tensor") else answer)
