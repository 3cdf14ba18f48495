"""Recording a data set, and reading it back."""

from flowline_baselines.datasets import record_dataset


def recorded(policy, *line, **options):
    dataset = record_dataset("flowline/test-v0", policy, *line, episodes=2, steps=200, **options)
    return dataset, dataset.storage.metadata["policy_value"], dataset[1]
