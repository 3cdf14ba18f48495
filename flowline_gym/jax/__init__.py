"""The JAX env. Only `make_jax` imports JAX, and only when it is called."""
