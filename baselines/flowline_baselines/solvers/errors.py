"""The error of a computation that cannot reach an answer that it can vouch for."""


class ConvergenceError(RuntimeError):
    """A solver ran out of iterations, or failed, before it reached its tolerance."""
