"""Calling a user's policy, and finding out how it was trained and what it remembers."""
