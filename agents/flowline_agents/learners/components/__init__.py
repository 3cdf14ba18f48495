"""The parts that our own learners share: training aids, networks, schedules and an optimiser."""
