"""The command line."""

from warnsys.cli.app import main

__all__ = ["main"]
