"""Reading a policy and its env, and scoring it exactly or by Monte Carlo."""
