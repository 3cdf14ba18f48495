"""What our own learners have in common: aids, a training loop, an optimiser, and relative values."""
