"""All that touches the user's env and policy. It ends in one record of `Evidence`."""
