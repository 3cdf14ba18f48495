"""Score an RLlib module, with its observation filter.

RLlib keeps the filter outside the `RLModule`, so the function that is scored must apply both. This
samples with one local runner, and does not train. After training, take the module from
`algorithm.get_module()`, and the filter's state from `algorithm.env_runner`.
"""

from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.connectors.env_to_module import MeanStdFilter
from ray.rllib.env.single_agent_env_runner import SingleAgentEnvRunner
from ray.rllib.env.single_agent_episode import SingleAgentEpisode

from flowline_baselines import evaluate
from flowline_gym import FlowlineEnv

env = FlowlineEnv("one-failure")
config = PPOConfig().environment(FlowlineEnv, env_config={"line": "one-failure"}).training(gamma=env.gamma)
config.env_runners(env_to_module_connector=lambda *_: MeanStdFilter())
runner = SingleAgentEnvRunner(config=config)
runner.sample(num_timesteps=500)

# The same filter, with its statistics frozen.
config.env_runners(env_to_module_connector=lambda *_: MeanStdFilter(update_stats=False))
frozen = config.build_env_to_module_connector(env)
frozen.set_state(runner.get_state()["env_to_module_connector"])


def rllib_policy(seen):
    episodes = [SingleAgentEpisode(observations=[row]) for row in seen]
    batch = frozen(rl_module=runner.module, episodes=episodes, explore=False)
    return runner.module.forward_inference(batch)["action_dist_inputs"].argmax(1)


print(evaluate(rllib_policy, env).gap)
