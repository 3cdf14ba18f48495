"""What only earlier releases need: old agent names, the flat table of settings, and old runs.

Only the code that reads overrides and stored files imports this package. A new learner needs nothing here.
"""
