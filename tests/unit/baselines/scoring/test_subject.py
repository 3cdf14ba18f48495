"""What a policy was trained on travels with it, through every entry point; and the way is a pure choice."""

import itertools

import numpy as np
import pytest

from flowline_baselines.scoring import ways
from flowline_baselines.scoring.probing.env_probe import Sees
from flowline_baselines.scoring.probing.evidence import Evidence, Memory
from flowline_gym import InputError
from support import FAMILIES, make_family

LINES = FAMILIES["stations"]


@pytest.mark.parametrize(("sees", "acts", "memory"), [*itertools.product(Sees, [True, False], Memory)])
def test_only_a_policy_of_the_state_alone_is_called_exact(sees, acts, memory):
    evidence = Evidence(None, sees, acts, memory)
    replayable = sees is not Sees.MORE and acts and memory is not Memory.HIDDEN
    estimate = ways.Replay if replayable else ways.Live
    assert type(ways.choose(evidence, exactly=False)) is estimate
    if (memory, sees) in [
        (Memory.HIDDEN, Sees.STATE),
        (Memory.HIDDEN, Sees.FRAMES),
        (Memory.DRAWS, Sees.STATE),
    ]:
        with pytest.raises(InputError):
            ways.choose(evidence)
    else:
        assert type(ways.choose(evidence)) is (
            ways.Exact if (sees, acts, memory) == (Sees.STATE, True, Memory.NONE) else estimate
        )


@pytest.mark.parametrize("copies", [None, 40])
def test_a_familys_env_keeps_a_line_through_resets_only_when_asked(copies):
    env = make_family(LINES, copies, max_episode_steps=2)

    def lines_met(**options):
        env.reset(seed=0, options=options)
        restart = (lambda: env.step(np.zeros(copies, int))[4]) if copies else (lambda: env.reset()[1])
        return set(np.ravel([restart()["line"] for _ in range(30)]))

    assert lines_met(line=1, keep_line=True) == {1}
    assert lines_met(line=1) == {0, 1, 2}
