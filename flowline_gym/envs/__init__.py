"""The envs, which sample a chain's tables, and the record of what is done with them."""
