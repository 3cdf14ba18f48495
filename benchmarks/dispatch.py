"""What release, dispatching and the failure type are worth. Usage: python -m benchmarks.dispatch"""

import numpy as np

from flowline_agents.benchmark import GROUPS
from flowline_baselines import Score, Solution, baseline_policies
from flowline_baselines.digits import percent
from flowline_baselines.solvers.methods import optimum
from flowline_gym import load_line

_ROUNDS = 8


def blind_to_types(solution: Solution) -> Score:
    """The best policy found that sees which machines are down, and neither why nor for how long.

    States that look alike get the action that is best on average over the last policy's visits to them. That
    need not lead to the best such policy, so its gap is only an upper bound on what the types are worth.
    """
    chain = solution.chain
    groups = np.unique(chain.conditions.visible("status"), return_inverse=True)[1]
    looks = (np.arange(chain.shape[0])[:, None] * (groups.max() + 1) + groups).ravel()
    last, found = Score.exact(solution, solution.policy.table), []
    for _ in range(_ROUNDS):
        means = np.zeros((looks.max() + 1, chain.choices.count))
        np.add.at(means, looks, (last.visits[:, None] + 1e-15) * (last.Q - last.V[:, None]))
        found.append(last := Score.exact(solution, means.argmax(axis=1)[looks], "status"))
    return min(found, key=lambda score: score.regret)


def main() -> None:
    """Print the table of dispatching rules in docs/model.md."""
    columns = {}
    for name in GROUPS["dispatch"].lines:
        solution = optimum(load_line(name))
        gaps = {rule: Score.exact(solution, each.table).gap for rule, each in baseline_policies(name).items()}
        del gaps["optimal"], gaps["random"]
        gaps["last step first, always release"] = gaps.pop("always release")
        columns[f"`{name}`"] = gaps | {"blind to failure types": blind_to_types(solution).gap}
    rules = next(iter(columns.values()))
    rows = ([rule, *(percent(gaps[rule]) for gaps in columns.values())] for rule in rules)
    for row in (["policy", *columns], ["---"] * (1 + len(columns)), *rows):
        print("|", " | ".join(row), "|")


if __name__ == "__main__":
    main()
