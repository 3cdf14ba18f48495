"""Policy and env → subject → evidence → way → score. Start at `score_policy`, in evaluation.py."""
