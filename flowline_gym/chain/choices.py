"""What actions do. An action gives each controlled event an effort, which multiplies that event's chance.

A policy has a row for each state, in one of three forms: an action's number; the chance of action 1, with the
rest going to action 0; or a chance for each action.

`gains` has shape (states, controlled events). It says what one unit of effort on an event adds to some
quantity, such as Q or the reward.
"""

from copy import copy
from functools import cached_property
from itertools import combinations

import numpy as np

from flowline_gym.chain.arrays import in_blocks

EVERY = slice(None)


class Choices:
    """Two actions and one controlled event, which has an effort of 0 or 1."""

    count, width = 2, 1  # of actions, and of controlled events

    def table(self, policy: np.ndarray) -> np.ndarray:
        """A policy in the form that users see: shape (states,) with two actions, else (states, actions)."""
        return np.asarray(policy[:, 1] if policy.ndim == 2 else policy, dtype=float)

    def effort(self, policy: np.ndarray, states: slice | np.ndarray = EVERY) -> np.ndarray:
        """A policy's mean effort in some states, shape (states, controlled events)."""
        return policy[states, None]

    def expected_gain(self, policy: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """The sum of `gains`, each weighted by the effort that a policy gives its event. Shape (states,)."""
        return policy * gains[:, 0]

    def by_action(self, gains: np.ndarray) -> np.ndarray:
        """The sum of `gains`, weighted by each action's efforts. Shape (states, actions)."""
        return np.column_stack([np.zeros(len(gains)), gains[:, 0]])

    def best(self, gains: np.ndarray) -> np.ndarray:
        """The action with the largest sum of `gains` in each state. Shape (states,)."""
        return gains[:, 0] > 0

    def holding(self, actions: np.ndarray) -> np.ndarray:
        """For each of `actions`, the action that has the same order of service and does not release."""
        return np.zeros_like(actions)

    def releasing(self, policy: np.ndarray) -> np.ndarray:
        """The chance that a policy gives the first event any effort, by state."""
        return policy

    def masks(self, states: np.ndarray) -> np.ndarray:
        """Which actions differ in effort from all lower-numbered ones. Shape (states, actions)."""
        return np.ones((len(states), 2), dtype=bool)

    def truncated(self, size: int, blocked: np.ndarray) -> "Choices":
        """The choices of the first `size` states, with no room for a new job in the `blocked` ones."""
        return self


class Orders(Choices):
    """The choices on a line with dispatching. The controlled events are steps of the route.

    An effort is a number of machines. To save memory, nothing is kept for each state and action. States are
    grouped into situations, within which every action has the same efforts, and `efforts` has shape
    (situations, actions, controlled steps). An odd situation has room for a new job, and the even one before
    it is the same but for having none.
    """

    def __init__(
        self,
        situations: np.ndarray,
        efforts: np.ndarray,
        stations: list[int],
        ranks: np.ndarray,
        releases: np.ndarray,
    ) -> None:
        """`stations` is by controlled step; `ranks` by action and step; `releases` by action."""
        self.situations, self.efforts, self.stations = situations, efforts, stations
        _, self.count, self.width = efforts.shape
        numbers = np.arange(self.count)
        # By situation and action, the first action that does the same.
        self.first_alike = _first_alike(efforts)
        self._masks = self.first_alike == numbers
        self._holding = np.maximum.accumulate(numbers * ~releases)
        self._rivals = [(a, b) for a, b in combinations(range(self.width), 2) if stations[a] == stations[b]]
        self._by_code = np.zeros(2 ** len(self._rivals), dtype=np.intp)
        self._by_code[self._code(-ranks[releases])] = numbers[releases]

    def _code(self, priorities: np.ndarray) -> np.ndarray:
        """A bit for each pair of steps at one station. On a tie, the later step goes first."""
        return sum((priorities[:, a] > priorities[:, b]) << bit for bit, (a, b) in enumerate(self._rivals))  # type: ignore[return-value]

    def by_priority(self, priorities: np.ndarray) -> np.ndarray:
        """For each row of priorities by controlled step, the action that releases and serves by them."""
        return self._by_code[self._code(priorities)]

    def table(self, policy: np.ndarray) -> np.ndarray:
        if policy.ndim == 2:
            return np.asarray(policy, dtype=float)
        table = np.zeros((len(policy), self.count))
        if policy.dtype.kind == "f":
            table[:, 0], table[:, 1] = 1 - policy, policy
        else:
            table[np.arange(len(policy)), policy.astype(np.intp)] = 1
        return table

    def _mean(self, by_situation: np.ndarray, policy: np.ndarray, states: slice | np.ndarray) -> np.ndarray:
        """A policy's mean, in some states, of a table of shape (situations, actions, columns)."""
        situations, rows_of_policy = self.situations[states], policy[states]
        if rows_of_policy.ndim == 1 and rows_of_policy.dtype.kind != "f":
            return by_situation.reshape(-1, by_situation.shape[2]).take(
                situations * self.count + rows_of_policy, axis=0
            )
        mean = np.empty((len(rows_of_policy), by_situation.shape[2]))
        for rows in in_blocks(len(rows_of_policy), self.count):
            mean[rows] = np.matmul(self.table(rows_of_policy[rows])[:, None], by_situation[situations[rows]])[
                :, 0
            ]
        return mean

    def effort(self, policy: np.ndarray, states: slice | np.ndarray = EVERY) -> np.ndarray:
        return self._mean(self.efforts, policy, states)

    def expected_gain(self, policy: np.ndarray, gains: np.ndarray) -> np.ndarray:
        return np.einsum("sc,sc->s", self.effort(policy), gains)

    def by_action(self, gains: np.ndarray) -> np.ndarray:
        added = np.empty((len(gains), self.count))
        for rows in in_blocks(len(gains), self.count):
            added[rows] = np.matmul(self.efforts[self.situations[rows]], gains[rows, :, None])[..., 0]
        return added

    def best(self, gains: np.ndarray) -> np.ndarray:
        # No machine may idle beside a job, so a release that loses can still beat a step that loses more.
        releasing, first_cells = self.by_priority(gains), self.situations * self.count
        cells = first_cells + releasing
        release_gain = sum(
            moved.take(cells, mode="clip") * gains[:, step] for step, moved in self._moved_by_release.items()
        )
        return self.first_alike.take(
            first_cells + np.where(release_gain > 0, releasing, self.holding(releasing))
        )

    @cached_property
    def _moved_by_release(self) -> dict[int, np.ndarray]:
        """By step at the first station: the machines that it gains by a release, by situation and action."""
        steps = np.flatnonzero(np.equal(self.stations, self.stations[0])).tolist()
        return {
            step: (self.efforts[..., step] - self.efforts[:, self._holding, step]).ravel() for step in steps
        }

    def holding(self, actions: np.ndarray) -> np.ndarray:
        return self._holding.take(actions)

    def releasing(self, policy: np.ndarray) -> np.ndarray:
        return self._mean(self.efforts[..., :1] > 0, policy, EVERY)[:, 0]

    def masks(self, states: np.ndarray) -> np.ndarray:
        return self._masks.take(self.situations[states], axis=0)

    def truncated(self, size: int, blocked: np.ndarray) -> "Orders":
        short = copy(self)
        short.situations = self.situations[:size].copy()
        short.situations[blocked] -= 1
        return short


def _first_alike(efforts: np.ndarray) -> np.ndarray:
    """By situation and action, the first action with the same efforts."""
    codes = np.zeros(efforts.shape[:2], dtype=np.int64)  # the efforts, as the digits of one number
    for step in range(efforts.shape[2]):
        codes *= int(efforts[..., step].max()) + 1
        codes += efforts[..., step]
    order = np.argsort(codes, axis=1, kind="stable")
    starts_a_set = np.diff(np.take_along_axis(codes, order, axis=1), prepend=-1) > 0
    set_starts = np.maximum.accumulate(np.arange(order.shape[1]) * starts_a_set, axis=1)
    first = np.empty_like(order)
    np.put_along_axis(first, order, np.take_along_axis(order, set_starts, axis=1), axis=1)
    return first
