"""Recorded rain as people have it."""

from warnsys.rain.files.options import RainOptions
from warnsys.rain.files.reading import read_rain

__all__ = ["RainOptions", "read_rain"]
