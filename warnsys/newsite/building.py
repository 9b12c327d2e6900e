"""A new site's folder, written whole or not at all."""

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import shapely
import tomlkit
from pyproj import Transformer
from tzfpy import get_tz

from warnsys.calibrate.evidence import Request, read_evidence
from warnsys.calibrate.site_file import SITE_NAME, SiteFile
from warnsys.calibrate.timing.results import TimingSummary, time_to_folder
from warnsys.errors import InputError
from warnsys.messages import in_every_language
from warnsys.newsite.ground import Area, fetch_dem
from warnsys.newsite.history import choose_record, storm_around, write_history
from warnsys.parallel import Jobs
from warnsys.rain.files import RainOptions
from warnsys.replay.results import ReplayOptions, replay_to_folder
from warnsys.replay.sources import open_rain
from warnsys.replay.summary import Summary
from warnsys.site.examples import fill_template, path_from
from warnsys.site.loading import load_site
from warnsys.site.schema.settings import parse_settings
from warnsys.site.site import Site
from warnsys.site.timing import TIMING_NAME
from warnsys.sources.client import Client
from warnsys.sources.elevation import COPERNICUS
from warnsys.sources.reanalysis import ERA5
from warnsys.sources.stations import NearFeeds, nearest_feeds
from warnsys.sources.terms import OPEN_METEO, Terms
from warnsys.terrain.rasters.grid_io import write_raster
from warnsys.terrain.vector_layer import WGS84
from warnsys.times import parse_time_s

KEY_VARIABLE = "OPEN_METEO_API_KEY"
DEM, AREA, RECORD, STORM = "dem.tif", "area.geojson", "rain.csv", "storm.csv"
TIMING, REPLAY = "timing", "storm"
# The site file comes last, so that a folder which has one has all the rest.
_NAMES = (DEM, AREA, RECORD, STORM, TIMING, REPLAY, SITE_NAME)

Downloading = Callable[[str], AbstractContextManager[Client]]
Bar = Callable[[str, int], AbstractContextManager[Callable[..., None]]]


@dataclass(frozen=True)
class Wishes:
    """The options of `warnsys init --at`."""

    area: Area
    zones: Path | None = None
    rain: Path | None = None
    rain_options: RainOptions = field(default_factory=RainOptions)
    timezone: str | None = None
    non_commercial: bool = False


@dataclass
class NewSite:
    """What was made, from whose data, and what its user should know."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    terms: list[Terms] = field(default_factory=list)
    timing: TimingSummary | None = None
    storm: Summary | None = None


def build_site(wishes: Wishes, out: Path, downloading: Downloading, bar: Bar) -> NewSite:
    """Fetch, time and try a site, and put it in `out`. `downloading` gives each task a client."""
    area, key, made = wishes.area, os.environ.get(KEY_VARIABLE, "").strip() or None, NewSite()
    allowed = bool(key or wishes.non_commercial)
    timezone = wishes.timezone or get_tz(area.lon, area.lat) or "UTC"
    text = fill_template(out, [DEM], None, timezone, f"lon = {area.lon:.5f}\nlat = {area.lat:.5f}")
    parse_settings(text, out / SITE_NAME)
    if wishes.rain:
        wishes.rain.stat()  # a mistyped name is told before the downloads
    with _staged(out) as folder:
        with downloading("Terrain") as client:
            notices = _write_ground(client, wishes, folder, made)
        with downloading("Stations") as client:
            near = nearest_feeds(client, area.lon, area.lat, open_meteo=allowed)
        made.notes += [f"Time zone: {timezone}.", *near.notes]
        made.terms += near.credits
        tables = _tables(wishes, near, key)
        file, text = folder / SITE_NAME, _with_tables(text, tables)
        file.write_text(text, encoding="utf-8")
        site = load_site(file)
        with downloading("Past rain") as client:
            today = datetime.now(UTC).date()
            own = (wishes.rain, wishes.rain_options) if wishes.rain else None
            record = choose_record(client, site, own, (area.lon, area.lat), today)
        made.notes += record.notes
        made.terms += [OPEN_METEO, ERA5] * record.modelled
        made.terms = list(dict.fromkeys(made.terms))
        notices += [record.notice] if record.notice else []
        made.warnings += [in_every_language(f"source.{one}")["en"] for one in notices]
        if not allowed:
            made.warnings.append(
                "Open-Meteo's past rain, modelled rain and ensemble were left out. It needs"
                f" --non-commercial, if that is true of you, or a key in {KEY_VARIABLE}."
            )
        _edit(file, _credits(made.terms, notices))
        if record.history:
            write_history(folder / RECORD, record.history)
            made.timing = _time(file, Jobs(progress=bar))
            peak_s = parse_time_s(made.timing["worst_storms"][0]["time"], UTC)
            write_history(folder / STORM, storm_around(record.history, peak_s))
            made.storm = _replay(load_site(file), bar)
        made.warnings += made.timing["warnings"] if made.timing else site.warnings
        if wishes.zones:
            document = tomlkit.parse(file.read_text(encoding="utf-8"))
            zones: Any = document["zones"]
            zones[0]["file"] = path_from(out, wishes.zones)
            file.write_text(tomlkit.dumps(document), encoding="utf-8")
    return made


@contextmanager
def _staged(out: Path) -> Iterator[Path]:
    if out.exists() and not out.is_dir():
        raise InputError(out, "it is a file", "Give --out a folder")
    for name in reversed(_NAMES):
        if os.path.lexists(out / name):
            raise InputError(out / name, "it exists already", "Give --out another folder")
    created = [folder for folder in (out, *out.parents) if not folder.exists()]
    out.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=out) as staging:
            yield Path(staging)
            for name in _NAMES:
                if Path(staging, name).exists():
                    Path(staging, name).rename(out / name)
    except BaseException:
        with suppress(OSError):
            for folder in created:
                folder.rmdir()
        raise


def _write_ground(client: Client, wishes: Wishes, folder: Path, made: NewSite) -> list[str]:
    """Returns the notices that the DEM needs."""
    area = wishes.area
    dem, whole = fetch_dem(client, area)
    write_raster(folder / DEM, dem.heights_m, dem.grid)
    made.terms.append(dem.source.terms)
    width_km, height_km = (cells * dem.source.cell_m / 1000 for cells in dem.grid.shape[::-1])
    made.notes.append(
        f"Terrain: {dem.source.terms.name}, {width_km:.1f} × {height_km:.1f} km"
        f" in cells of {dem.source.cell_m:g} m."
    )
    if not wishes.zones:
        to_degrees = Transformer.from_crs(area.crs, WGS84, always_xy=True).transform
        shape = shapely.transform(area.shape, to_degrees, interleaved=False)
        feature = {"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__}
        collection = {"type": "FeatureCollection", "features": [feature]}
        (folder / AREA).write_text(json.dumps(collection) + "\n", encoding="utf-8")
    return ["surface"] * (dem.source is COPERNICUS) + ["no_ridge"] * (not whole)


def _tables(wishes: Wishes, near: NearFeeds, key: str | None) -> dict[str, Any]:
    zones = {"id": "area", "file": AREA}
    if wishes.zones:
        zones = {"id": "zone", "file": wishes.zones.resolve().as_posix()}
    terms = {"non_commercial": True} if wishes.non_commercial else None
    tables = {
        "zones": [zones],
        "feeds": near.tables or None,
        "open_meteo": {"key_env": KEY_VARIABLE} if key else terms,
        "snow": near.snow,
        "forecast": near.forecast,
    }
    return {name: table for name, table in tables.items() if table is not None}


def _with_tables(template: str, tables: dict[str, Any]) -> str:
    """Put the tables before the template's levels. Feeds replace its stand-in for a gauge."""
    paragraphs = [
        paragraph
        for paragraph in template.split("\n\n")
        if not ("feeds" in tables and "\n[[gauges]]\n" in paragraph)
    ]
    levels = next(n for n, paragraph in enumerate(paragraphs) if "[[levels]]" in paragraph)
    paragraphs.insert(levels, tomlkit.dumps(tables).strip())
    return "\n\n".join(paragraphs)


def _credits(terms: list[Terms], notices: list[str]) -> dict[str, Any]:
    credits, wordings = tomlkit.array().multiline(True), tomlkit.array().multiline(True)
    credits.extend(one.credit_line for one in terms)
    for notice in notices:
        wording = tomlkit.inline_table()
        wording.update(in_every_language(f"source.{notice}"))
        wordings.append(wording)
    return {"credits": credits, "notices": wordings}


def _edit(file: Path, keys: dict[str, Any]) -> None:
    document: Any = tomlkit.parse(file.read_text(encoding="utf-8"))
    document.update(keys)
    if "feeds" in document:
        document["service"]["spin_up"] = "7d"  # they reach about nine days back
    file.write_text(tomlkit.dumps(document), encoding="utf-8")


def _time(file: Path, jobs: Jobs) -> TimingSummary:
    """Time the site into a folder beside its file, and make that file the timed one."""
    site, folder = load_site(file, to_be_timed=True), file.parent
    evidence = read_evidence(site, Request(folder / RECORD))
    summary = time_to_folder(site, evidence, folder / TIMING, jobs)
    (folder / TIMING / SITE_NAME).unlink()
    text = SiteFile(site, site.ground.soil, {}).timed_text(folder, summary["level_years"])
    # Without its heading, no later calibration takes the file for its own and replaces it.
    text = text.partition("\n")[2].replace(f'"{TIMING_NAME}"', f'"{TIMING}/{TIMING_NAME}"')
    advice = r"# Lowest first\..*\n(#.*\n)*\n?"  # the template's, on levels that are gone
    file.write_text(re.sub(advice, "", text), encoding="utf-8")
    return summary


def _replay(site: Site, bar: Bar) -> Summary:
    folder = site.file.parent
    site, feed, files = open_rain(site, folder / STORM, None, RainOptions())
    with bar("Replaying the worst storm", feed.n_steps) as advance:
        return replay_to_folder(
            site, feed, folder / REPLAY, ReplayOptions(), rain_files=files, on_steps=advance
        )
