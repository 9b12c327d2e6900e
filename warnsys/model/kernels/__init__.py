"""The model's tuned, compiled loops. `model/reference.py` has the same equations, plainly."""
