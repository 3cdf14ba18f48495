"""`q-learning`: a table of action values, which needs no torch. It is the shortest learner to copy."""
