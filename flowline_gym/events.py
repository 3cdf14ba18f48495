"""What can happen in a step."""

from enum import IntEnum


class Event(IntEnum):
    """What happened in a step: the codes of `info["event"]`."""

    NOTHING = 0
    PHASE1 = 1  # station 1 finished a phase, but not the job
    TRANSFER = 2  # a job passed from station 1 to the buffer
    PHASE2 = 3  # station 2 finished a phase, but not the job
    DEPARTURE = 4  # a job left the line
    FAILURE = 5
    REPAIR_PHASE = 6  # a repair advanced, but the machine is still down
    REPAIR = 7
