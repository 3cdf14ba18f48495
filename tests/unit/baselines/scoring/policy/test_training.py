"""What a policy was trained on travels with it, through every entry point; and the way is a pure choice."""

import itertools

import numpy as np
import pytest

from flowline_baselines.scoring.behaviour import Behaviour, Method
from flowline_baselines.scoring.env.tables import DependsOn
from flowline_baselines.scoring.policy.memory import Memory
from flowline_gym import InputError
from support import make_family
from support.scored_lines import LINES


@pytest.mark.parametrize(("sees", "acts", "memory"), [*itertools.product(DependsOn, [True, False], Memory)])
def test_only_a_policy_of_the_state_alone_is_called_exact(sees, acts, memory):
    behaviour = Behaviour(None, sees, acts, memory)
    replayable = sees is not DependsOn.MORE and acts and memory is not Memory.HIDDEN
    estimate = Method.REPLAY if replayable else Method.LIVE
    assert behaviour.method(exactly=False) is estimate
    if (memory, sees) in [
        (Memory.HIDDEN, DependsOn.STATE),
        (Memory.HIDDEN, DependsOn.FRAMES),
        (Memory.DRAWS, DependsOn.STATE),
    ]:
        with pytest.raises(InputError):
            behaviour.method()
    else:
        assert behaviour.method() is (
            Method.EXACT if (sees, acts, memory) == (DependsOn.STATE, True, Memory.NONE) else estimate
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
