"""Other libraries, tried for real. These need the `interop` dependency group."""

import subprocess
import sys

import numpy as np
import pytest
from gymnasium.wrappers import RecordVideo
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecVideoRecorder

from flowline_agents import Agent, compare, report
from flowline_baselines import ThresholdPolicy, evaluate, observations, solve, to_mdp
from flowline_gym import InputError
from support import ROOT, make, make_vec

pytestmark = pytest.mark.interop


def test_qr_dqn_is_scored_exactly():
    from sb3_contrib import QRDQN

    env = make()
    model = QRDQN(
        "MlpPolicy", env, gamma=env.unwrapped.gamma, policy_kwargs={"n_quantiles": 8}, seed=0
    ).learn(400)
    seen, _ = env.reset(options={"state": (1, 0, 3, 2)})
    assert (
        evaluate(model, env).table[solve().chain.index((1, 0, 3, 2))]
        == model.predict(seen, deterministic=True)[0]
    )


@pytest.mark.parametrize("algorithm", ["PPO", "DQN"])
def test_sbx_is_scored_by_its_own_actions(algorithm):
    import sbx

    env = make()
    model = getattr(sbx, algorithm)("MlpPolicy", env, seed=0).learn(300)
    assert (evaluate(model, env).table == model.predict(observations(env), deterministic=True)[0]).all()


def test_sac_on_rates_is_scored_exactly():
    env = make(action="rate")
    model = SAC("MlpPolicy", env, gamma=env.unwrapped.gamma, policy_kwargs={"net_arch": [16]}, seed=0).learn(
        200
    )
    score = evaluate(model, env)
    assert score.method == "exact"
    assert 0 < score.table.min() < score.table.max() < 1
    assert score.table[0] == pytest.approx(model.predict(env.reset()[0], deterministic=True)[0][0], abs=1e-6)


def test_a_recurrent_policy_gets_a_monte_carlo_score():
    from sb3_contrib import RecurrentPPO

    env = make("one-failure", information="none")
    model = RecurrentPPO(
        "MlpLstmPolicy", env, n_steps=32, batch_size=32, policy_kwargs={"lstm_hidden_size": 8}, seed=0
    )
    score = evaluate(model.learn(32), env)
    assert score.method == "monte carlo"
    assert score.interval[0] <= score.value <= score.interval[1] < solve("one-failure").value


def test_rl_zoo_trains_with_the_shipped_hyperparameters(tmp_path):
    command = [sys.executable, "-m", "rl_zoo3.train", "--algo", "ppo", "--env", "Flowline-v0", "-n", "2000"]
    command += ["--gym-packages", "flowline_gym", "--conf-file", ROOT / "examples/rl_zoo_ppo.yml"]
    subprocess.run([*command, "--log-folder", tmp_path, "--eval-freq", "-1"], check=True, capture_output=True)
    model = PPO.load(tmp_path / "ppo/Flowline-v0_1/Flowline-v0.zip")
    assert model.gamma == pytest.approx(make().unwrapped.gamma)
    assert evaluate(model).method == "exact"


@pytest.mark.parametrize("line", ["three-failures", "parallel-two-failures"])
def test_quantecon_finds_our_optimum(line):
    from quantecon.markov import DiscreteDP

    mdp = to_mdp(line)
    rewards, transitions, states, actions = mdp.state_action_pairs()
    result = DiscreteDP(rewards, transitions, mdp.gamma, states, actions).solve("mpi", epsilon=1e-9)
    np.testing.assert_allclose(result.v, solve(line).V, atol=1e-8)
    assert evaluate(result.sigma, line).worst_regret < 1e-8


def test_record_video(tmp_path):
    from moviepy import VideoFileClip

    with RecordVideo(make(render_mode="rgb_array", max_episode_steps=20), tmp_path / "videos") as env:
        env.reset(seed=0)
        for _ in range(20):
            env.step(1)
    with VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as clip:
        assert (clip.size, round(clip.duration)) == ([640, 240], 2)


def test_maskable_ppo_is_scored_with_its_masks():
    from sb3_contrib import MaskablePPO
    from sb3_contrib.common.wrappers import ActionMasker

    def allowed(u, v, n, j):
        return np.array([u == 0 and n >= 2, u > 0 or n < 5])

    env = ActionMasker(make(), lambda inner: allowed(*inner.unwrapped.state))
    model = MaskablePPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(64)
    states = solve().states
    seen = make_vec(len(states)).reset(options={"state": states})[0]
    masks = np.array([allowed(*state) for state in states])
    assert (
        evaluate(model, env).table == model.predict(seen, deterministic=True, action_masks=masks)[0]
    ).all()
    assert ((evaluate(model, deterministic=False).table > 0.001) == masks[:, 1]).all()


def test_scoring_records_no_video(tmp_path):
    single = RecordVideo(make(render_mode="rgb_array"), tmp_path / "a", episode_trigger=lambda _: True)
    many = VecVideoRecorder(
        DummyVecEnv([lambda: make(render_mode="rgb_array")]), tmp_path / "b", lambda _: True, 2
    )
    for env in (single, many):
        assert evaluate(solve().policy, env).gap == 0
        env.close()
    assert not list(tmp_path.rglob("*.mp4"))


def test_a_recurrent_agent_enters_a_comparison(tmp_path):
    def train(trial):
        from sb3_contrib import RecurrentPPO

        return RecurrentPPO(
            "MlpLstmPolicy",
            trial.make_env(),
            n_steps=32,
            batch_size=32,
            policy_kwargs={"lstm_hidden_size": 8},
        ).learn(32)

    (run,) = compare("hidden-types", [Agent("lstm", train)], out=tmp_path).runs
    assert (run.score["method"], run.track) == ("monte carlo", "plain")
    assert run.score["attainable_gap"] == pytest.approx(1 - run.score["value"] / 67.143253)


def test_other_libraries_objects_are_told_to_pass_a_function():
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.utils.net.common import Net
    from torchrl.envs import GymWrapper
    from torchrl.modules import MLP, QValueActor

    env = make()
    actor = QValueActor(MLP(37, 2), spec=GymWrapper(make()).action_spec)
    network = Net(state_shape=(37,), action_shape=2)
    for each in (actor, DiscreteQLearningPolicy(model=network, action_space=env.action_space)):
        with pytest.raises(InputError, match=r"policy: .*pass a function"):
            evaluate(each, env)


def test_an_sbx_agent_enters_a_comparison_and_reloads(tmp_path):
    def train(trial):
        import sbx

        return sbx.PPO("MlpPolicy", trial.make_env(), n_steps=64, n_epochs=1, seed=0).learn(64)

    (run,) = compare("one-failure", [Agent("sbx", train, steps=64)], out=tmp_path).runs
    assert (run.track, run.steps_taken) == ("plain", 64)
    assert run.evaluate().value == pytest.approx(run.score["value"])


def test_an_export_compiles_and_every_table_fits_its_page(tmp_path):
    """It needs pdflatex, with the booktabs and geometry packages."""
    names = [
        "a_very_long_name_without_a_space_" * 2,
        '[*] "é" & 50% <λ>',
        *(f"W {size}" for size in range(4)),
    ]
    agents = [
        Agent(name, lambda trial, level=level: ThresholdPolicy(trial.line, level + trial.seed))
        for level, name in enumerate(names, start=1)
    ]
    lines = [
        "three-failures",
        "circuit-boards",
        "one-failure",
        "three-failures-target",
        "random-0",
        "random-1",
    ]
    compare(lines, agents, out=tmp_path / "runs", seeds=[0, 1])
    for folder, chosen in (("one", lines[:1]), ("few", lines[:3]), ("many", lines)):
        report(tmp_path / "runs", lines=chosen, export=tmp_path / folder, export_all=folder == "many")
    tables = [path.relative_to(tmp_path).as_posix() for path in sorted(tmp_path.glob("*/*.tex"))]
    (tmp_path / "paper.tex").write_text(
        r"\documentclass[11pt]{article}\usepackage{booktabs}"
        r"\usepackage[textwidth=5.5in,textheight=9in]{geometry}\begin{document}"
        + "".join(
            rf"\begin{{table}}[p]\caption{{A}}\input{{{name}}}\end{{table}}\clearpage" for name in tables
        )
        + r"\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert len(tables) > 30
    assert ("Overfull" in log, "too large" in log) == (False, False)
