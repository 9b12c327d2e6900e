"""One module for each command or group, with a `register(app)`.

A module imports the numerical stack only inside its functions, so that `--help` is instant.
"""
