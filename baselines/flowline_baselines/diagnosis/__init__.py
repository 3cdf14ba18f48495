"""Where a policy loses, and what is wrong with its critic."""
