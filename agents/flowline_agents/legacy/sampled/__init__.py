"""What `plain-ppo` and `plain-dqn` were in the second release: relative values, from sampled steps alone.

It is frozen. It serves stored runs, and overrides that set `doubt` to 0 or give a field that only it has.
"""
