import pytest

from support import ENV_ID, make, make_vec, python

EPISODES = f"""
import gymnasium, sys
for env, action in (gymnasium.make({ENV_ID!r}), 1), (gymnasium.make_vec({ENV_ID!r}, 2), [1, 1]):
    for episode in range(3):
        env.reset(seed=int(sys.argv[1]) if episode == 0 else None)
        print(sum(env.step(action)[1] for _ in range(200)))
"""


def test_one_seed_gives_the_same_episodes_in_fresh_processes():
    first = python(EPISODES, 5)
    assert first == python(EPISODES, 5)
    assert len(set(first.splitlines())) == 6


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_gymnasiums_own_vector_envs_work(mode):
    envs, env = make_vec(2, vectorization_mode=mode), make()
    envs.reset(seed=4), env.reset(seed=4)
    assert [envs.step([1, 1])[1][0] for _ in range(50)] == [env.step(1)[1] for _ in range(50)]
    envs.close()
