"""The errors of a computation that has no answer, or none that it can vouch for."""

from flowline_gym import InputError


class ConvergenceError(RuntimeError):
    """A solver ran out of iterations, or failed, before it reached its tolerance."""


class SeveralClassesError(InputError):
    """Under the average criterion, a policy has several recurrent classes, and so no relative values."""
