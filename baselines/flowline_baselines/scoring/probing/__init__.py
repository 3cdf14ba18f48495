"""All that runs a user's env and calls a user's policy, to find out whether an exact score would be right.

`EnvDriver` steps any kind of env, and `PolicyCaller` calls any kind of policy. `EnvProbe` finds what the env
shows and does in each state, `training_check` compares that with the policy's training, and
`check_by_rollout` confirms it with the policy acting. `gather_evidence` runs them in turn.
"""
