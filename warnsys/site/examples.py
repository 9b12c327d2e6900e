"""Site files to start from: the examples that ship with the package, and one made for a DEM."""

import json
import os
import re
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from string import Template

from pyproj import Transformer

from warnsys.errors import InputError
from warnsys.site.loading import prepare_site
from warnsys.site.schema.settings import parse_settings
from warnsys.site.site import Site
from warnsys.terrain.rasters import read_dem


def example_file(name: str) -> Path:
    """Locate a file of config/, which a wheel holds inside the package and a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    shipped = package / "examples" / "config"
    return (shipped if shipped.is_dir() else package.parent / "config") / name


def create_site(dems: Sequence[Path], folder: Path, crs: str | None, timezone: str) -> Site:
    """Write `folder`/site.toml for these DEMs from the template, once it is known to run."""
    file = folder / "site.toml"
    if file.exists():
        raise InputError(file, "it exists already", "Edit it, or give --out another folder")
    if folder.exists() and not folder.is_dir():
        raise InputError(folder, "it is a file", "Give --out a folder")
    paths = [path_from(folder, dem) for dem in dems]
    parse_settings(fill_template(folder, paths, crs, timezone, "x = 0\ny = 0"), file)
    text = fill_template(folder, paths, crs, timezone, _middle(dems, crs))
    folder.mkdir(parents=True, exist_ok=True)
    site = prepare_site(parse_settings(text, file), file)
    file.write_text(text, encoding="utf-8")
    return site


def fill_template(
    folder: Path, paths: list[str], crs: str | None, timezone: str, position: str
) -> str:
    """Return the commented site file for a folder. `position` has the keys that place its gauge."""
    template = Template(files("warnsys.site").joinpath("template.toml").read_text(encoding="utf-8"))
    name = re.sub(r"[^\w.-]+", "-", folder.resolve().name).strip("-.")[:64] or "site"
    values = {
        "name": _quoted(name),
        "timezone": _quoted(timezone),
        "dem": _quoted(paths if len(paths) > 1 else paths[0]),
        "crs": f"crs = {_quoted(crs)}"
        if crs
        else '# crs = "EPSG:6671"  # for a file that has none',
    }
    return template.substitute(values, position=position)


def _middle(dems: Sequence[Path], crs: str | None) -> str:
    dem = read_dem(list(dems), crs=crs)
    x_m, y_m = dem.grid.x_m.mean(), dem.grid.y_m.mean()
    if dem.grid.crs is None or dem.grid.crs == dem.source_crs:
        return f"x = {x_m:.0f}  # in the DEM's coordinates; or give lon and lat\ny = {y_m:.0f}"
    lon, lat = Transformer.from_crs(dem.grid.crs, "EPSG:4326", always_xy=True).transform(x_m, y_m)
    return f"lon = {lon:.5f}\nlat = {lat:.5f}"


def path_from(folder: Path, file: Path) -> str:
    """Name a file from a folder: relative if they lie near, so that they can be moved together."""
    file, folder = file.resolve(), folder.resolve()
    if file.is_relative_to(folder.parent):
        return Path(os.path.relpath(file, folder)).as_posix()
    return file.as_posix()


def _quoted(value: str | list[str]) -> str:
    return json.dumps(value, ensure_ascii=False)
