# PPO with the SOAP optimiser, for the default line.
# python -m rl_zoo3.train --algo ppo --env Flowline-v0 --gym-packages flowline_gym --conf-file rl_zoo_ppo.yml
# For another discounted line, set gamma to its env.unwrapped.gamma.
Flowline-v0:
  policy: MlpPolicy
  n_timesteps: 2500000
  n_envs: 256
  gamma: 0.9761904761904762
  n_steps: 16
  batch_size: 1024
  n_epochs: 1
  gae_lambda: 0.3
  ent_coef: 0.02
  max_grad_norm: 100
  learning_rate: lin_0.004
  normalize: "dict(norm_obs=False, norm_reward=True)"
  policy_kwargs: >-
    dict(net_arch=[16, 16], activation_fn=nn.ReLU,
    optimizer_class=__import__("flowline_agents.learners.components.soap", fromlist=["Soap"]).Soap)
