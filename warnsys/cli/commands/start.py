"""`warnsys demo`, `init` and `check`: the first steps with a site."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from warnsys.cli.options import JsonOption, RainFlags, SiteArgument, option, with_rain_flags
from warnsys.cli.output import say, say_reach, say_warnings
from warnsys.errors import InputError
from warnsys.memory_limit import format_bytes

if TYPE_CHECKING:
    from warnsys.site.description import SiteDescription

_OPEN = "From open data"


def demo(
    exit_after: Annotated[bool, typer.Option("--exit", help="End after the storm.")] = False,
    speed: Annotated[
        float, typer.Option(help="How many times faster the storm runs.", min=1, max=1e6)
    ] = 3000,
    port: Annotated[
        int,
        typer.Option(help="The page's port; another is taken if it is in use.", min=0, max=65535),
    ] = 8080,
) -> None:
    """The whole service on an example site, with simulated gauges and a sped-up storm."""
    typer.echo("Starting the demo. A first run compiles the model, which takes a moment.")
    from warnsys.cli.demo import run_demo

    run_demo(exit_after=exit_after, speed=speed, http_port=port)


@with_rain_flags
def init(
    dem: Annotated[
        list[Path] | None, typer.Argument(metavar="[DEM]...", help="The DEM, or its tiles.")
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where site.toml goes.")],
    crs: Annotated[str | None, typer.Option(help="For a DEM that has none: EPSG:6671.")] = None,
    timezone: Annotated[str | None, typer.Option(help="Such as Asia/Tokyo.")] = None,
    at: Annotated[str | None, option("--at", "LAT,LON", "The middle of the area.", _OPEN)] = None,
    radius_km: Annotated[
        float | None, option("--radius-km", "KM", "Its radius; 2 by default.", _OPEN)
    ] = None,
    zones: Annotated[
        Path | None, option("--zones", "FILE", "A line or districts, in place of --at.", _OPEN)
    ] = None,
    rain: Annotated[
        Path | None, option("--rain", "FILE", "Years of a gauge's rain, to time on.", _OPEN)
    ] = None,
    non_commercial: Annotated[
        bool, option("--non-commercial", "", "Allow Open-Meteo's free service.", _OPEN)
    ] = False,
    rain_flags: RainFlags,
) -> None:
    """Write a site.toml that runs as it is: for your DEM, or from open data for any place."""
    if dem and (at or zones or rain or non_commercial or radius_km is not None):
        cause = "the options for open data do not go with a DEM of your own"
        raise InputError(None, cause, "Give the DEM alone, or --at or --zones without it")
    if not dem:
        if not (at or zones):
            raise InputError(None, "no place is given", "Give a DEM, --at LAT,LON or --zones FILE")
        if crs:
            raise InputError("--crs", "it is for a DEM of your own", "Leave it out")
        from warnsys.cli.online import init_from_open_data
        from warnsys.newsite.building import Wishes
        from warnsys.newsite.ground import area_around, area_of

        if zones and (at or radius_km is not None):
            say_warnings(["The area is that of --zones, so --at and --radius-km are not used."])
        radius_km = 2 if radius_km is None else radius_km
        area = area_of(zones) if zones else area_around(at or "", radius_km)
        wishes = Wishes(area, zones, rain, rain_flags.parse(), timezone, non_commercial)
        return init_from_open_data(wishes, out)
    from warnsys.site.examples import create_site

    site = create_site(dem, out, crs, timezone or "UTC")
    say_warnings(site.warnings)
    for note in site.ground.notes:
        say(note)
    say(f"Wrote {site.file}, for {site.ground.terrain.n_cells:,} cells. Next:")
    say(f"  warnsys check {site.file}")
    say("Its levels are guesses. Time them on years of hourly or daily rain, and try a storm:")
    say(f"  warnsys calibrate {site.file} --rain YEARS.csv --timing --out {out / 'timed'}")
    say(f"  warnsys replay {out / 'timed' / 'site.toml'} --rain STORM.csv --out {out / 'results'}")


def check(
    site_file: SiteArgument,
    as_json: JsonOption = False,
    online: Annotated[bool, typer.Option("--online", help="Try each open-data source.")] = False,
) -> None:
    """Validate a site and describe it. Changes nothing, and connects only with --online."""
    from warnsys.service.lifecycle import check_secrets
    from warnsys.service.notify.audience import who_is_told
    from warnsys.site.description import describe
    from warnsys.site.loading import load_site
    from warnsys.web import check_web

    site = load_site(site_file)
    check_secrets(site)
    check_web(site)
    facts, people = describe(site), who_is_told(site)
    tried = []
    if online:
        from warnsys.cli.online import try_sources

        tried = try_sources(site)
    failed = not all(works for _, works, _ in tried)
    if as_json:
        rows = [{"source": name, "ok": works, "detail": said} for name, works, said in tried]
        document = {**facts, "people": people} | ({"online": rows} if online else {})
        say(json.dumps(document, indent=2, ensure_ascii=False))
        raise typer.Exit(int(failed))
    say("\n".join(_lines(facts)))
    say_reach(site)
    say("\n".join(f"People   {line}" for line in people))
    say_warnings(facts["warnings"])
    for name, works, said in tried:
        say(f"{'Online' if works else 'FAILED':8} {name}: {said}")
    if failed:
        raise typer.Exit(1)
    say(f"{site_file} can be run.")


def _lines(facts: "SiteDescription") -> list[str]:
    lines = [
        "Site     {name}: steps of {step} in {substeps_per_step} sub-step(s), times in {timezone}",
        "Grid     {columns} × {rows} pixels of {cell_m[0]:.4g} × {cell_m[1]:.4g} m, CRS: {crs}",
        "Cells    {cells:,}, {computed_cells:,} of them computed; {strengthened_fraction:.1%}"
        " strengthened at rest",
        "Ground   {height_m[0]:,.0f} to {height_m[1]:,.0f} m, median slope {median_slope_deg:.0f}°",
        "Gullies  {gullies:,}, of which {streams:,} streams and {hollows:,} closed hollows",
    ]
    lines = [line.format(**facts) for line in lines]
    memory = {key: format_bytes(size) for key, size in facts["memory_bytes"].items() if size}
    lines.append(
        "Memory   up to about {daemon} for the daemon and {replay} for a replay".format(**memory)
        + (f", of {memory['available']} here" if "available" in memory else "")
    )
    lines += [f"Note     {note}" for note in facts["notes"]]
    for gauge in facts["gauges"]:
        fed = "Feed     {id}: {kind} in {unit} from {service}"
        sent = "Gauge    {id}: {kind} in {unit} on {topic}"
        lines.append((fed if "service" in gauge else sent).format(**gauge))
    if not facts["gauges"]:
        lines.append("Gauge    none: a replay needs none, but the daemon would have no rain data")
    for sensor in facts["sensors"]:
        gives = f"{' and '.join(sensor['metrics'])} in {', '.join(sensor['zones'][:4])}"
        more = f" and {len(sensor['zones']) - 4} more" * (len(sensor["zones"]) > 4)
        on = f" on {sensor['topic']}" if sensor["topic"] else ""
        lines.append(f"Sensor   {sensor['id']}{on}: {gives}{more}")
    zone = "Zone     {id} ({name}): {cells:,} cells, {computed_fraction:.0%} computed"
    lines += [", ".join([zone.format(**one), *one["kinds"]]) for one in facts["zones"]]
    for level in facts["levels"]:
        lines.append("Level    {name}: hold {hold}, {release} release, when".format(**level))
        lines += [f"           {entry}" for entry in level["when"]]
    return lines
