"""Every combination of the env's modes."""

import itertools

OBSERVATIONS, INFORMATION = ["features", "state", "index"], ["full", "status", "none"]
MODES = [
    dict(zip(["observation", "action", "reward", "information"], values, strict=True))
    for values in itertools.product(OBSERVATIONS, ["binary", "rate"], ["expected", "sampled"], INFORMATION)
]


def mode_id(mode):
    return "-".join(mode.values())
