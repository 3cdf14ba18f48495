"""From a policy to its score. `evaluation.score_policy` takes these steps.

1. `policy/training.py` pairs the policy with its env, and notes what it shows of its training.
2. `env/` finds what the env shows in each state, and does with each action. A stack of known wrappers is
   read. Any other is run, and put back afterwards.
3. `policy/` checks that the env is like that of training, asks the policy in every state, and tests it for
   memory. `behaviour.py` leads through steps 2 and 3.
4. Where the state alone decides the action, `score.py` solves for the exact value. Otherwise
   `monte_carlo/` estimates it.
"""
