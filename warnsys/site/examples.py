"""The example sites that ship with the package."""

from pathlib import Path


def example_file(name: str) -> Path:
    """A file of config/, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / "examples" / "config"
    return (shipped if shipped.is_dir() else package.parent / "config") / name
