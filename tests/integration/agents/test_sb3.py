import warnings

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from flowline_agents import ExactGapCallback, FlowlineVecEnv
from flowline_agents.learners.components.averaging import WeightAverage
from flowline_agents.learners.components.relative_ppo import RelativeRollouts
from flowline_agents.learners.components.soap import Soap
from flowline_agents.learners.overrides import recipe
from flowline_baselines import evaluate, policy_table, solve
from flowline_gym import InputError, load_line
from flowline_gym.wrappers import FinishJobs, RandomStarts
from support import make, make_vec, untrained_model
from support.modes import MODES, mode_id


def make_model(name, line):
    return untrained_model(recipe(name), line)


def tiny_ppo(env, **options):
    return PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0, **options)


@pytest.mark.parametrize("mode", MODES, ids=mode_id)
def test_sb3_checker_passes(mode):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(make(**mode))
    assert ["symmetric" in str(each.message) for each in caught] == [True] * (mode["action"] == "rate")


@pytest.mark.parametrize("observation", ["features", "state", "index"])
def test_the_adapter_truncates_as_sb3_expects(observation):
    venv = FlowlineVecEnv(make_vec(3, observation=observation, max_episode_steps=30), step_info=True)
    plain, run = make_vec(3, observation=observation, max_episode_steps=30), np.ones(3, dtype=int)
    venv.seed(7)
    start = venv.reset()
    plain.reset(seed=7)
    for _ in range(3):
        for step in range(30):
            (seen, rewards, dones, infos), expected = venv.step(run), plain.step(run)
            assert rewards == pytest.approx(expected[1])
            assert dones.tolist() == [step == 29] * 3
            assert [info["finished"] for info in infos] == expected[4]["finished"].tolist()
        assert all(info["TimeLimit.truncated"] for info in infos)
        assert np.array_equal([info["terminal_observation"] for info in infos], expected[0])
        assert np.array_equal(seen, start)
        plain.reset()


def test_the_adapter_passes_on_random_restarts():
    venv = FlowlineVecEnv(RandomStarts(make_vec(8, observation="state", max_episode_steps=10), 4))
    seen = venv.reset()
    for step in range(1, 31):
        before, (seen, _, dones, infos) = seen, venv.step(np.zeros(8, dtype=int))
        assert dones.sum() == (8 if step % 10 == 0 else 2)
        for copy, info in enumerate(infos):
            assert info.get("TimeLimit.truncated", False) == dones[copy]
            reached = info.get("terminal_observation", seen[copy])
            assert reached[0] == before[copy, 0]
            assert before[copy, 2] - reached[2] in (0, 1)


def test_neighbouring_seeds_share_no_stream():
    def streams(seed):
        venv = tiny_ppo(FlowlineVecEnv(make_vec(8))).get_env()
        venv.seed(seed)
        venv.reset()
        return {
            row.tobytes() for row in np.array([venv.step(np.ones(8, dtype=int))[1] for _ in range(100)]).T
        }

    assert streams(0) == streams(0)
    assert len(streams(0) | streams(1)) == 16


def test_the_optimum_runs_in_sb3s_own_evaluation():
    venv = VecMonitor(FlowlineVecEnv(make_vec(1000, "three-failures-average")))
    venv.seed(0)
    mean, _ = evaluate_policy(solve("three-failures-average").policy, venv, 1000)
    assert mean * 4.1 / 1000 == pytest.approx(4.2795, rel=0.05)


def test_sampled_actions_are_scored_exactly():
    model = tiny_ppo(make())
    model.policy.action_net.bias.data = torch.tensor([0.0, 1.0])
    model.policy.action_net.weight.data *= 0
    assert policy_table(model, make(), deterministic=False) == pytest.approx(1 / (1 + np.exp(-1)))
    assert (policy_table(model, make()) == 1).all()
    dqn = DQN("MlpPolicy", make(), buffer_size=10, seed=0)
    dqn.exploration_rate = 0.2
    assert policy_table(dqn, make(), deterministic=False) == pytest.approx(
        0.1 + 0.8 * policy_table(dqn, make())
    )


def test_a_model_is_never_scored_on_observations_that_it_did_not_train_on(tmp_path):
    venv = VecNormalize(DummyVecEnv([make]))
    model = tiny_ppo(venv).learn(256)
    by_hand = policy_table(
        lambda seen: model.predict(venv.normalize_obs(seen), deterministic=True)[0], make()
    )
    model.save(tmp_path / "model")
    for each in (model, PPO.load(tmp_path / "model")):
        assert (evaluate(each, venv).table == by_hand).all()
        with pytest.raises(InputError, match="VecNormalize"):
            evaluate(each, make())

    plain = tiny_ppo(make()).learn(32)
    with pytest.raises(InputError, match="other observations"):
        evaluate(plain, venv)
    with pytest.raises(InputError, match="observation_space"):
        evaluate(plain, make(information="none"))
    assert evaluate(plain, "three-failures-average").method == "exact"  # another line that looks the same


def test_a_frame_stacked_model_gets_a_monte_carlo_score():
    venv = VecFrameStack(FlowlineVecEnv(make_vec(2)), 3)
    assert evaluate(tiny_ppo(venv).learn(64), venv).method == "monte carlo"


def test_the_callback_logs_to_tensorboard_and_changes_nothing(tmp_path):
    callback = ExactGapCallback(every=100)
    model = tiny_ppo(FlowlineVecEnv(make_vec(4)), tensorboard_log=str(tmp_path)).learn(256, callback=callback)
    logged = EventAccumulator(str(tmp_path / "PPO_1")).Reload().Scalars("exact/gap")
    assert [event.step for event in logged] == [steps for steps, _, _ in callback.history] == [100, 200, 256]
    assert logged[-1].value == pytest.approx(evaluate(model).gap)
    unwatched = tiny_ppo(FlowlineVecEnv(make_vec(4))).learn(256)
    assert np.array_equal(model.policy.parameters_to_vector(), unwatched.policy.parameters_to_vector())


@pytest.mark.parametrize("name", ["simulator-ppo", "simulator-dqn", "stock-ppo"])
def test_models_take_gamma_from_the_line(name):
    assert make_model(name, "three-failures").gamma == pytest.approx(4.1 / 4.2)
    assert make_model(name, "three-failures-average").gamma == pytest.approx(4.1 / 4.105)


@pytest.mark.parametrize("name", ["three-failures-average", "table2-03", "table2-12", "table2-21"])
def test_the_training_discount_costs_little_on_average(name):
    line = load_line(name)
    rate = line.uniformization_rate * (1 / recipe("simulator-ppo").training_gamma(line) - 1)
    assert evaluate(solve(line.updated({"discount_rate": rate})).policy, line).gap < 3e-4


def fit(make_optimizer, steps):
    """The squared error of a linear layer, fitted to thermometer codes in small batches."""
    torch.manual_seed(0)
    inputs, targets = torch.tril(torch.ones(20, 20)), torch.randn(20, 1) / 5
    layer = torch.nn.Linear(20, 1, bias=False)
    optimizer = make_optimizer(layer.parameters())
    for step in range(steps):
        optimizer.param_groups[0]["lr"] = 0.02 * (1 - step / steps)
        optimizer.zero_grad()
        batch = torch.randint(20, (4,))
        (layer(inputs[batch]) - targets[batch]).square().mean().backward()
        optimizer.step()
    return (layer(inputs) - targets).square().mean().item()


def test_soap_is_adam_until_it_rotates_and_then_fits_correlated_inputs_better():
    adam = fit(lambda parameters: torch.optim.Adam(parameters, betas=(0.9, 0.99), eps=1e-15), 600)
    assert fit(lambda parameters: Soap(parameters, 0, refresh=10**6), 600) == pytest.approx(adam, rel=1e-3)
    assert fit(lambda parameters: Soap(parameters, 0), 600) < adam / 10


def test_the_adapter_refuses_other_envs():
    with pytest.raises(InputError, match="make_vec"):
        FlowlineVecEnv(gymnasium.make_vec("CartPole-v1", 2))


def test_the_adapter_keeps_sb3s_attribute_and_info_contract():
    venv = FlowlineVecEnv(RandomStarts(FinishJobs(make_vec(3, observation="state"), 1), 2), step_info=True)
    assert [venv.has_attr(name) for name in ("state", "penalty", "absent")] == [True, True, False]
    seen = venv.reset()
    assert venv.get_attr("action_space", 0) == [venv.action_space]
    for _ in range(6):
        assert np.array_equal(venv.get_attr("state", [2, 0]), seen[[2, 0]])
        seen, _, dones, infos = venv.step(np.ones(3, dtype=int))
        for copy in np.flatnonzero(dones):
            last = infos[copy]["terminal_observation"]
            assert infos[copy]["work_in_progress"] == last[0] + last[2]
            assert venv.reset_infos[copy]["work_in_progress"] == seen[copy, 0] + seen[copy, 2]


def test_the_adapter_passes_on_gymnasiums_episode_statistics():
    venv = FlowlineVecEnv(
        gymnasium.wrappers.vector.RecordEpisodeStatistics(make_vec(2, max_episode_steps=3)), step_info=True
    )
    venv.reset()
    infos = [venv.step(np.ones(2, dtype=int))[3][0] for _ in range(6)]
    assert [info.get("episode", {}).get("l") for info in infos] == [None, None, 3] * 2


def test_the_two_action_policy_is_sb3s_own_distribution():
    network = make_model("model-ppo", "three-failures").policy
    network.action_net.weight.data.normal_()
    seen, actions = torch.rand(500, 37), torch.randint(2, (500,))
    stock = ActorCriticPolicy.evaluate_actions(network, seen, actions)
    for ours, theirs in zip(network.evaluate_actions(seen, actions), stock, strict=True):
        torch.testing.assert_close(ours, theirs)
    drawn, _, log_chances = network(seen)
    torch.testing.assert_close(log_chances, network.evaluate_actions(seen, drawn)[1])
    assert drawn.float().mean() == pytest.approx(
        network.get_distribution(seen).distribution.probs[:, 1].mean().item(), abs=0.07
    )


def test_the_callback_scores_under_statistics_that_are_still_moving():
    callback = ExactGapCallback(every=2)
    env = VecNormalize(DummyVecEnv([lambda: make("one-failure")]))
    PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0).learn(8, callback=callback)
    assert [steps for steps, *_ in callback.history] == [2, 4, 6, 8]


def test_weights_are_averaged_over_the_last_share_of_training():
    network = tiny_ppo(make()).policy
    size, average = len(network.parameters_to_vector()), WeightAverage(network, 0.5)
    for done in np.linspace(0, 1, 1001):
        network.load_from_vector(np.full(size, done))
        average.offer(done)
    average.apply()
    assert network.parameters_to_vector() == pytest.approx(0.75, abs=0.002)


def test_relative_rollouts_ignore_the_rewards_unit_and_origin():
    spaces = gymnasium.spaces.Box(0, 1, (2,)), gymnasium.spaces.Discrete(2)
    rng = np.random.default_rng(0)
    rewards, values, starts = rng.normal(size=(6, 3)), rng.normal(size=(7, 3)), rng.random((6, 3)) < 0.2
    rewards = (rewards - rewards.mean()) / rewards.std()

    def filled(kind, paid, **options):
        buffer = kind(6, *spaces, gae_lambda=0.5, gamma=0.9, n_envs=3, **options)
        for step in range(6):
            value = torch.tensor(values[step])
            buffer.add(np.zeros((3, 2)), np.zeros(3), paid[step], starts[step], value, torch.zeros(3))
        buffer.compute_returns_and_advantage(torch.tensor(values[6]), starts[0])
        return buffer

    ours, stock = filled(RelativeRollouts, 40 * rewards + 7, spread=2), filled(RolloutBuffer, 2 * rewards)
    assert ours.advantages == pytest.approx(stock.advantages, abs=1e-5)
    assert ours.returns == pytest.approx(stock.returns - stock.returns.mean(), abs=1e-5)
