"""Water balance and safety factor: arrays in, arrays out.

Read `reference.py` for the equations. `slope.py` is the model that runs, on the tuned `kernels/`.
"""
