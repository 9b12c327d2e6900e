"""The commands, which `warnsys.cli.app` lists. A command's docstring is its `--help` text.

A module imports the numerical stack only inside its functions, so that `--help` is instant.
"""
