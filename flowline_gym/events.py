"""What can happen in a step."""

from enum import IntEnum


class Event(IntEnum):
    """What happened in a step: the codes of `info["event"]`."""

    NOTHING = 0
    """The line stayed as it was."""
    PHASE1 = 1
    """Station 1 finished a phase, but not the job."""
    TRANSFER = 2
    """A job passed from station 1 to the buffer."""
    PHASE2 = 3
    """Station 2 finished a phase but not the job, or a job finished an inner step of a route."""
    DEPARTURE = 4
    """A job left the line."""
    FAILURE = 5
    """A machine failed."""
    REPAIR_PHASE = 6
    """A repair advanced, but the machine is still down."""
    REPAIR = 7
    """A machine came back up."""
