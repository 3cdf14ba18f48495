"""One of every public class, and a way to use it.

Run under a release, this wrote `release-N-things.pickle.xz`: for each thing that the release had, its pickle
and what using it gave then. The tests use the same things as today's code opens them.
"""

import lzma
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np

import flowline_agents as agents
import flowline_baselines as baselines
import flowline_gym as gym
from flowline_gym import wrappers

LINE = gym.load_line("one-failure")
AVERAGE = LINE.updated({"discount_rate": 0})
COMPARISON = Path("format-1")  # from tests/data, where these run


def route():
    return gym.load_line("three-stations").updated({"max_jobs": 3})


def dispatching():
    return gym.load_line("three-coats-dispatch").updated({"max_jobs": 3})


def family():
    return gym.line_family(LINE, {"holding_cost": (0.5, 2)}, 3)


def begun(env):
    env.reset(seed=3)
    steps(env)
    return env


def steps(env):
    action = np.ones(env.num_envs, int) if hasattr(env, "num_envs") else 1
    return [[np.asarray(part).tolist() for part in env.step(action)[:2]] for _ in range(40)]


def vector(**options):
    return gymnasium.make_vec("Flowline-v0", 4, line=LINE, **options)


def across_resets(env):
    """On a long-run line, a reset goes on from where the line stands."""
    return [steps(env), np.asarray(env.reset()[0]).tolist(), steps(env)]


def adapter():
    env = agents.FlowlineVecEnv(vector())
    env.seed(3)
    env.reset()
    return env


def all_aids():
    inner = wrappers.CentreRewards(wrappers.FinishJobs(wrappers.EvenSampling(vector()), 0.1), 1, 0.5)
    return wrappers.RandomStarts(wrappers.BothActions(inner), 16)


def level_two(trial):
    return baselines.ThresholdPolicy(trial.line, 2)


def watched():
    from stable_baselines3 import PPO

    callback = agents.ExactGapCallback(every=64)
    PPO("MlpPolicy", adapter(), n_steps=16, n_epochs=1, seed=0).learn(128, callback=callback)
    callback.model = None  # SB3's models do not pickle
    callback.locals, callback.globals = {}, {}
    return callback


def masked_steps(env):
    return [steps(env), env.unwrapped.action_masks().tolist()]


def score(line=LINE):
    return baselines.evaluate(baselines.ThresholdPolicy(line, 2), line)


def estimate():
    env = gymnasium.make("Flowline-v0", line=LINE, observation="state")
    return baselines.simulate(lambda seen: seen[:, 2] < 2, env, episodes=40)


def critic_check():
    env = gymnasium.make("Flowline-v0", line=LINE, observation="index")
    values = baselines.solve(LINE).Q + 1
    return baselines.check_critic(lambda seen: values[seen], env)


def of_solution(each):
    arrays = each.V, each.Q, each.states, each.policy.table
    return [each.value, each.thresholds, each.threshold_form, each.warnings, *(a.tolist() for a in arrays)]


def of_score(each):
    flow = each.throughput, each.work_in_progress, each.worst_regret, each.information_captured
    return [each.value, each.gap, each.method, *flow, list(each.levels), each.table.tolist()]


def of_policy(each):
    return [baselines.evaluate(each, each.line).value, each.predict(np.arange(6))[0].tolist()]


def of_rule(each):
    return [each.value, list(each.levels), each.proven, *of_policy(each.policy)]


def of_run(each):
    return [each.agent, each.seed, each.score["gap"], each.evaluate(load_model=False).value]


def of_results(each):
    named = [name for name in ("one-failure", "dqn") if name in each.summary()]
    return [named, each.typical_run("one-failure", "dqn").seed, each.overall[0]["gap_iqm"]]


def fields(each):
    """A result's own fields, as plain data."""
    if isinstance(each, gym.Line):
        return each.to_dict()
    if isinstance(each, dict):
        return {str(key): fields(value) for key, value in each.items()}
    if isinstance(each, list | tuple | np.ndarray) and not hasattr(each, "_fields"):
        return [fields(part) for part in each]
    if isinstance(each, baselines.Solution | baselines.Score | baselines.TablePolicy):
        return getattr(each, "value", None)
    names = getattr(each, "_fields", None) or getattr(each, "__dataclass_fields__", None)
    if names:
        return {name: fields(getattr(each, name)) for name in names}
    return each.item() if isinstance(each, np.generic) else each


def of_error(each):
    return [type(each).__name__, str(each)]


def hidden_steps(each):
    env = gymnasium.make("Flowline-v0", line="hidden-breakdown", information="status")
    seen, memory, actions = env.reset(seed=0)[0], None, []
    for _ in range(60):
        action, memory = each.policy.predict(seen, memory)
        actions.append(int(action))
        seen = env.step(action)[0]
    return [each.value, each.up_level, actions]


def jax_steps(pair):
    import jax

    env, params = pair
    key = jax.random.key(0)
    state, rewards = env.reset(key, params)[1], []
    for own in jax.random.split(key, 20):
        _, state, reward, *_ = env.step(own, state, 1, params)
        rewards.append(float(reward))
    return rewards


# By name: the first release that had it, how to make it, and how to use it.
THINGS = {
    "Line": (1, lambda: LINE, lambda each: baselines.solve(each).value),
    "Station": (1, lambda: LINE.station2, lambda each: [each.phase_rate, each.failures[0].repair_rate]),
    "FailureType": (1, lambda: LINE.station2.failures[0], lambda each: each.model_dump()),
    "RouteLine": (2, route, lambda each: [baselines.solve(each).value, each.to_dict(), each == route()]),
    "Event": (1, lambda: gym.Event.DEPARTURE, lambda each: each is gym.Event.DEPARTURE),
    "InputError": (1, lambda: gym.InputError("line: no"), of_error),
    "InputWarning": (1, lambda: gym.InputWarning("line: hm"), of_error),
    "FlowlineEnv": (1, lambda: begun(gymnasium.make("Flowline-v0", line=LINE)), steps),
    "FlowlineEnv, rates": (1, lambda: begun(gym.FlowlineEnv(LINE, "state", "rate", "sampled")), steps),
    "FlowlineEnv, route": (2, lambda: begun(gym.FlowlineEnv(route())), steps),
    "FlowlineEnv, dispatching": (4, lambda: begun(gym.FlowlineEnv(dispatching())), masked_steps),
    "FlowlineVectorEnv, dispatching": (
        4,
        lambda: begun(gym.FlowlineVectorEnv(4, dispatching())),
        masked_steps,
    ),
    "FlowlineVectorEnv": (1, lambda: begun(vector(max_episode_steps=50)), steps),
    "FlowlineEnv, long-run": (
        6,
        lambda: begun(gymnasium.make("Flowline-v0", line=AVERAGE, reward="shaped")),
        across_resets,
    ),
    "FlowlineVectorEnv, long-run": (
        6,
        lambda: begun(gym.FlowlineVectorEnv(4, AVERAGE, reward="shaped", max_episode_steps=50)),
        across_resets,
    ),
    "FlowlineFamilyEnv": (3, lambda: begun(gym.FlowlineFamilyEnv(family(), context=True)), steps),
    "FlowlineFamilyVectorEnv": (
        3,
        lambda: begun(gym.FlowlineFamilyVectorEnv(4, family(), max_episode_steps=50)),
        steps,
    ),
    "make_jax": (3, lambda: gym.make_jax(LINE), jax_steps),
    "EvenSampling": (1, lambda: begun(wrappers.EvenSampling(vector())), steps),
    "FinishJobs": (1, lambda: begun(wrappers.FinishJobs(vector(), 0.1)), steps),
    "CentreRewards": (1, lambda: begun(wrappers.CentreRewards(vector(), 1, 0.5)), steps),
    "BothActions": (1, lambda: begun(wrappers.BothActions(vector())), steps),
    "RandomStarts": (1, lambda: begun(wrappers.RandomStarts(vector(), 16)), steps),
    "RandomStarts, over all": (1, lambda: begun(all_aids()), steps),
    "MaskInObservation": (
        5,
        lambda: begun(wrappers.MaskInObservation(gym.FlowlineEnv(dispatching()))),
        lambda each: [fields(each.step(1)[0]) for _ in range(40)],
    ),
    "LagrangianRewards": (
        5,
        lambda: begun(wrappers.LagrangianRewards(gym.FlowlineVectorEnv(4, LINE.with_target(0.4)))),
        lambda each: [steps(each), each.multiplier],
    ),
    "ConvergenceError": (1, lambda: baselines.ConvergenceError("no"), of_error),
    "OptimumNotKnownError": (
        2,
        lambda: baselines.OptimumNotKnownError("no", 1, 2),
        lambda each: [*of_error(each), each.lower_bound, each.upper_bound],
    ),
    "Solution": (1, lambda: baselines.solve(LINE), of_solution),
    "Solution, average": (1, lambda: baselines.solve(AVERAGE), of_solution),
    "Solution, route": (2, lambda: baselines.solve(route()), of_solution),
    "Solution, dispatching": (
        4,
        lambda: baselines.solve(dispatching()),
        lambda each: [each.value, each.V.tolist(), each.Q.tolist(), *of_policy(each.policy)],
    ),
    "Solution, hidden": (2, lambda: baselines.solve("hidden-breakdown", information="status"), hidden_steps),
    "Solution, target": (5, lambda: baselines.solve(LINE.with_target(0.4)), of_solution),
    "Analysis": (
        6,
        lambda: baselines.analyse(LINE),
        lambda each: [*of_solution(each.solution), [check.holds for check in each.theorems]],
    ),
    "Score": (1, score, of_score),
    "Score, average": (1, lambda: score(AVERAGE), of_score),
    "Score, route": (2, lambda: score(route()), of_score),
    "Score, dispatching": (
        4,
        lambda: score(dispatching()),
        lambda each: [
            each.value,
            each.gap,
            each.throughput,
            each.worst_regret,
            each.regret_by_state.tolist(),
        ],
    ),
    "Score, estimated": (1, estimate, lambda each: [each.value, each.gap, each.method, list(each.interval)]),
    "TablePolicy": (1, lambda: baselines.solve(LINE).policy, of_policy),
    "ThresholdPolicy": (1, lambda: baselines.ThresholdPolicy(LINE, [3, 1]), of_policy),
    "CriticCheck": (3, critic_check, lambda each: [each.bias, each.error, each.score.gap, each.kind]),
    "best_static": (1, lambda: baselines.best_static(LINE), of_rule),
    "best_workload": (2, lambda: baselines.best_workload(route()), of_rule),
    "to_mdp": (1, lambda: baselines.to_mdp(LINE), lambda each: each.state_action_pairs()[1].sum(0).tolist()),
    "check_policy": (1, lambda: baselines.check_policy(score()), fields),
    "check_theorems": (1, lambda: baselines.check_theorems(baselines.solve(LINE)), fields),
    "efficient_frontier": (1, lambda: baselines.efficient_frontier(AVERAGE), fields),
    "least_inventory": (1, lambda: baselines.least_inventory(AVERAGE, 0.4), fields),
    "value_of_information": (1, lambda: baselines.value_of_information(LINE), fields),
    "sweep": (1, lambda: baselines.sweep(LINE, "holding_cost", [0.5, 1]), fields),
    "deterministic_limit": (1, lambda: baselines.deterministic_limit(LINE, 2), fields),
    "reproduce_paper": (1, baselines.reproduce_paper, fields),
    "Agent": (
        1,
        lambda: agents.Agent("two", level_two, steps=10),
        lambda each: [each.name, each.steps, each.train is level_two, repr(each)[:16]],
    ),
    "Run": (1, lambda: agents.load_run(COMPARISON / "runs/one-failure/dqn/seed-0"), of_run),
    "Run, Stable-Baselines3": (
        4,
        lambda: agents.load_run("release-4/runs/one-failure/sb3-ppo/seed-0"),
        of_run,
    ),
    "Results": (1, lambda: agents.Results.read(COMPARISON), of_results),
    "Results, shaped": (
        6,
        lambda: agents.Results.read(Path("release-6")),
        lambda each: [each.scores("shaped-ppo").tolist(), [run.score["gap"] for run in each.runs]],
    ),
    "TrainingError": (1, lambda: agents.TrainingError("no"), of_error),
    "Trial": (
        3,
        lambda: agents.Trial(
            LINE, 4, {"steps": 9, "observation": "state", "information": "full", "checkpoints": 1}, print
        ),
        lambda each: [each.seed, each.steps, steps(begun(each.make_env()))],
    ),
    "LADDER": (2, lambda: agents.LADDER["routes"], fields),
    "FlowlineVecEnv": (1, adapter, steps),
    "ExactGapCallback": (1, watched, lambda each: [each.every, fields(each.history)]),
}


def store(release):
    stored = {}
    for name, (first, make, use) in THINGS.items():
        if first <= release:
            thing = make()
            stored[name] = pickle.dumps(thing), use(thing)
    Path(f"release-{release}-things.pickle.xz").write_bytes(lzma.compress(pickle.dumps(stored)))


if __name__ == "__main__":
    import stored_things  # so that pickles name its functions by this module

    stored_things.store(int(sys.argv[1]))
