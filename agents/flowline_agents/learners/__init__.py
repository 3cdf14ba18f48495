"""Our learners. Each has a folder with its `settings.py` and `train.py`, and a row in `registry.py`."""
