"""The forms of `init` and `check` that use open data."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from pyproj import Transformer
from rich.console import Console
from rich.progress import FileSizeColumn, Progress, TextColumn, TimeElapsedColumn

from warnsys.calibrate.timing.results import timing_tables
from warnsys.cli.output import progress_bar, say, say_table, say_warnings
from warnsys.newsite.building import RECORD, REPLAY, TIMING, Wishes, build_site
from warnsys.service.ingest.feeds import try_feeds
from warnsys.site.schema.fields import read_secret
from warnsys.site.site import Site
from warnsys.sources.client import Client, SourceError
from warnsys.sources.elevation import sources_at
from warnsys.sources.reanalysis import ERA5, fetch_history, last_years
from warnsys.terrain.cache import cache_folder, trim_cache
from warnsys.terrain.vector_layer import WGS84

PATIENCE_S = 120  # Open-Meteo counts its requests by the minute
MOST_KEPT_BYTES = 2 << 30


def init_from_open_data(wishes: Wishes, out: Path) -> None:
    """Build a site, and tell what it is made of and what to do next."""
    try:
        made = build_site(wishes, out, _downloading, progress_bar)
    finally:
        if folder := cache_folder("downloads"):
            trim_cache(folder, MOST_KEPT_BYTES)
    say("\n".join(["Credits and terms:", *map(str, made.terms), "", *made.notes]))
    say_warnings(made.warnings)
    file = out / "site.toml"
    if made.timing and made.storm:
        say(f"\nThe levels rest on {made.timing['years']:.0f} years of rain, in {out / RECORD}:")
        say_table(*timing_tables(made.timing)["levels"])
        say(f"The soil is a guess, and rarity is no proof: see {out / TIMING}/report.html.")
        day, mm = made.timing["worst_storms"][0]["time"][:10], made.storm["rain_mm"]
        say(f"Replayed the worst storm: {day}, {mm:,.0f} mm. Open {out / REPLAY}/report.html.")
    else:
        say("Time the levels on years of hourly or daily rain:")
        say(f"  warnsys calibrate {file} --rain YEARS.csv --timing --out {out / 'timed'}")
    say(f"Wrote {file}. Next:\n  warnsys run {file}")


def try_sources(site: Site) -> list[tuple[str, bool, str]]:
    """Ask each source that bears on a site once. Give its name, its success and a sentence."""
    with closing(Client()) as client:
        return [*_try_place(client, site), *try_feeds(site.settings, client)]


def _try_place(client: Client, site: Site) -> Iterator[tuple[str, bool, str]]:
    terrain, grid = site.ground.terrain, site.ground.grid
    if grid.crs is None:
        return
    row, column = divmod(int(terrain.pixels[terrain.n_cells // 2]), grid.columns)
    to_degrees = Transformer.from_crs(grid.crs, WGS84, always_xy=True)
    lon, lat = to_degrees.transform(grid.x_m[column], grid.y_m[row])
    for source in (sources := sources_at(lon, lat)):
        try:
            height_m = source.heights_m(client, np.array([lon]), np.array([lat]))[0]
        except SourceError as error:
            yield source.terms.name, False, str(error)
            break
        if np.isfinite(height_m):
            own_m = site.ground.heights_m[row, column]
            yield source.terms.name, True, f"{height_m:,.0f} m, where the DEM has {own_m:,.0f} m"
            break
        if source is sources[-1]:
            yield "Terrain", False, "no source has ground here"
    if (terms := site.settings.open_meteo).allowed:
        years = last_years(datetime.now(UTC).date(), 1)
        try:
            mm = fetch_history(client, lon, lat, years, read_secret(terms, "key")).mm
        except SourceError as error:
            yield ERA5.name, False, str(error)
        else:
            hours = int(np.isfinite(mm).sum())
            yield ERA5.name, hours > 0, f"{np.nansum(mm):,.0f} mm in {hours:,} hours of {years[0]}"


@contextmanager
def _downloading(what: str) -> Iterator[Client]:
    columns = TextColumn(what), FileSizeColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True)) as progress:
        task = progress.add_task(what, total=None)
        client = Client(cache_folder("downloads"), PATIENCE_S, lambda n: progress.advance(task, n))
        with closing(client):
            yield client
