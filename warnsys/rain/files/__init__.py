"""Recorded rain as people have it."""

from warnsys.rain.files.formats import RainOptions
from warnsys.rain.files.reading import read_rain

__all__ = ["RainOptions", "read_rain"]
