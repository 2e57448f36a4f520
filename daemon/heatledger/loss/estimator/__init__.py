"""The self-calibrating balance. `estimator.py` describes how its modules work together."""
