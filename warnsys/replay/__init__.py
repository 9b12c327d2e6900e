"""The offline driver: recorded or designed rain in, maps and alerts out."""
