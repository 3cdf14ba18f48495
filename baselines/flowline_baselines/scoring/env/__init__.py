"""What a user's env shows in each state, and what it does with each action.

`stack.py` takes the env apart, and `tables.py` says what is to be found. There are two ways to find it.
`reading.py` works it out from the table in `known_layers.py`, and steps nothing. `probing.py` runs the env
through `driver.py`, and `restoring.py` puts it back afterwards.
"""
