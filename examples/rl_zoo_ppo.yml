# A starting point for RL Zoo on the default line. For another line, set gamma to its env.unwrapped.gamma.
Flowline-v0:
  policy: MlpPolicy
  n_timesteps: 1000000
  n_envs: 32
  gamma: 0.9761904761904762
  n_steps: 64
  batch_size: 512
  n_epochs: 2
  gae_lambda: 0.5
  ent_coef: 0.02
  learning_rate: lin_0.003
  normalize: "dict(norm_obs=False, norm_reward=True)"
  policy_kwargs: "dict(net_arch=[32, 32], activation_fn=nn.ReLU)"
