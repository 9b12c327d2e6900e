"""The parts of `warnsys soil`. Modules with commands import numpy only inside them."""
