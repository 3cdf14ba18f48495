"""Routes with dispatching, written out state by state with no code of ours. One station can fail."""

import itertools
from collections import Counter

import numpy as np
from hypothesis import strategies as st


@st.composite
def routes(draw, most_steps=5):
    visits = draw(st.lists(st.sampled_from("abc"), min_size=3, max_size=most_steps))
    rates = st.integers(4, 30).map(lambda tenths: tenths / 10)
    stations = [{"name": name, "machines": draw(st.integers(1, 2))} for name in dict.fromkeys(visits)]
    failing = draw(st.sampled_from(stations))
    failing.update(
        failure_rate=draw(rates) / 10, failures=[{"probability": 1, "repair_rate": draw(rates) / 4}]
    )
    return {
        "profit": 10,
        "holding_cost": draw(rates) / 4,
        "discount_rate": draw(st.sampled_from([0.1, 0, 0.02])),
        "max_jobs": draw(st.integers(2, 3)),
        "dispatch": True,
        "route": [{"station": name, "processing_rate": draw(rates)} for name in visits],
        "stations": stations,
    }


class Occupancies:
    """The linear program over the long-run share of steps in each pair of a state and an action."""

    def __init__(self, origins, moves, throughput, inventory):
        self.balance = (np.eye(moves.shape[1])[origins] - moves).T
        self.balance[0] = 1
        self.throughput, self.inventory = throughput, inventory

    def _least(self, costs, **limits):
        from scipy.optimize import linprog

        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        total = np.eye(len(self.balance))[0]
        return linprog(costs, A_eq=self.balance, b_eq=total, method="highs-ds", options=tight, **limits)

    def capacity(self):
        return -self._least(-self.throughput).fun

    def corner(self, price):
        """The throughput of the best policy at a price."""
        return self._least(self.inventory - price * self.throughput).x @ self.throughput

    def least_inventory(self, target):
        return self._least(self.inventory, A_ub=[-self.throughput], b_ub=[-target]).fun


class Route:
    """A state is the jobs at steps 2 to K, and then the machines that are down at the station that fails."""

    def __init__(self, fields, clock):
        self.fields, self.clock, self.gamma = fields, clock, clock / (clock + fields["discount_rate"])
        self.where = [step["station"] for step in fields["route"]]
        self.failing = next(each for each in fields["stations"] if "failures" in each)
        queues = itertools.product(range(fields["max_jobs"] + 1), repeat=len(self.where) - 1)
        down = range(self.failing["machines"] + 1)
        self.states = [(*n, j) for n in queues if sum(n) <= fields["max_jobs"] for j in down]
        self.number = {state: number for number, state in enumerate(self.states)}

    def up(self, state):
        return {
            each["name"]: each["machines"] - state[-1] * (each is self.failing)
            for each in self.fields["stations"]
        }

    def waiting(self, state):
        return [99 * (sum(state[:-1]) < self.fields["max_jobs"]), *state[:-1]]

    def served(self, state, release, order):
        """The machines on each step under one action."""
        free, waiting, machines = self.up(state), self.waiting(state), [0] * len(order)
        for step in order:
            machines[step] = min(free[self.where[step]], waiting[step]) * bool(step or release)
            free[self.where[step]] -= machines[step]
        return tuple(machines)

    def shares(self, state):
        """Every way to share the machines that leaves none idle beside a waiting job."""
        up, waiting = self.up(state), self.waiting(state)
        for machines in itertools.product(
            *(range(min(n, up[at]) + 1) for n, at in zip(waiting, self.where, strict=True))
        ):
            free = Counter(up)
            for at, count in zip(self.where, machines, strict=True):
                free[at] -= count
            idle = any(free[self.where[k]] and machines[k] < waiting[k] for k in range(1, len(machines)))
            if min(free.values()) >= 0 and not idle:
                yield machines

    def step(self, state, machines):
        """The chance of each next state, and the mean reward."""
        *queues, down = state
        rates = Counter()
        for step, count in enumerate(machines):
            moved = [n + (k == step) - (k == step - 1) for k, n in enumerate(queues)]
            rates[(*moved, down)] += count * self.fields["route"][step]["processing_rate"]
        rates[(*queues, down + 1)] = (self.failing["machines"] - down) * self.failing["failure_rate"]
        rates[(*queues, down - 1)] = down * self.failing["failures"][0]["repair_rate"]
        rates[state] = self.clock - rates.total()
        chances, reward = np.zeros(len(self.states)), 0
        for reached, rate in (+rates).items():
            chances[self.number[reached]] = rate / self.clock
            left, held = sum(reached[:-1]) < sum(queues), sum(reached[:-1])
            reward += (
                rate
                / self.clock
                * (self.fields["profit"] * left - self.fields["holding_cost"] * held / self.clock)
            )
        return chances, self.gamma * reward

    def flows(self, state, machines):
        """The chance of each next state, the jobs that leave per unit time, and the mean jobs held next."""
        chances = self.step(state, machines)[0]
        held = chances @ [sum(each[:-1]) for each in self.states]
        return chances, machines[-1] * self.fields["route"][-1]["processing_rate"], held

    def program(self):
        """Over every state and share: the balance equations, the throughput and the inventory."""
        pairs = [
            (number, *self.flows(state, each))
            for state, number in self.number.items()
            for each in self.shares(state)
        ]
        origins, moves, throughput, inventory = map(np.array, zip(*pairs, strict=True))
        return Occupancies(origins, moves, throughput, inventory)

    def optimum(self):
        """By the linear program over how often each state meets each share."""
        from scipy.optimize import linprog

        pairs = [
            (number, *self.step(state, each))
            for state, number in self.number.items()
            for each in self.shares(state)
        ]
        origins, moves, rewards = map(np.array, zip(*pairs, strict=True))
        balance = (np.eye(len(self.states))[origins] - self.gamma * moves).T
        if self.gamma == 1:
            balance[0] = 1 / self.clock
        return -linprog(-rewards, A_eq=balance, b_eq=np.eye(len(self.states))[0]).fun
