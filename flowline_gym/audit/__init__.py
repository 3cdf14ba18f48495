"""The record of what a run does with its envs, which decides the run's steps and its track."""
