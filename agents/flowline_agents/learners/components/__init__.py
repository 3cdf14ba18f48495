"""The parts that our own learners share: training wrappers, networks, schedules and an optimiser."""
