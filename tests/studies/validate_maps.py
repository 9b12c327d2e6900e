"""Calibrate on the landslide maps of La Arenosa and Ecuador, and give the held-out skill.

PYTHONPATH=. python tests/studies/validate_maps.py --data FOLDER

la-arenosa/, from edieraristizabal/CartografiaGeotecnica:
  dem.tif (10 m), depth.tif and scars.tif; and three that you make:
  rain.csv         the storm's 232.7 mm as a rain file, from the source's course table
  site.toml        that DEM, timezone = "America/Bogota", and under [soil] depth_m = "depth.tif",
                   void_ratio = 0.85, conductivity_m_s = 2.18e-5, cohesion_kpa = 5 and
                   friction_deg = 24
  mapped_area.tif  a mask without the steep block in the south-east, which has no scars.
                   Another outline gives somewhat other figures.
ecuador/, from r-spatial/RSAGA:
  dem.tif (10 m), the points as landslides.csv with their column lslpts, and the mapped area as
  study_area.geojson. It gets the default soil, and a design storm that peaks in the middle.
"""

import json
from datetime import UTC

from validate_support import calibrate, study, warnsys

from warnsys.calibrate.report import calibration_tables
from warnsys.cli.output import say_table
from warnsys.scenarios.storms import design_storm, write_storm

SITES = ["la-arenosa", "ecuador"]
STORM = (200, 24)  # millimetres and hours


def inputs(name, data, out, storm):
    """The site, the rain, and the options that name the map."""
    data = data / name
    if name == "la-arenosa":
        mapped = ["--landslides", data / "scars.tif", "--area", data / "mapped_area.tif"]
        return data / "site.toml", data / "rain.csv", mapped
    site, rain = out / "ecuador.toml", out / "design-storm.csv"
    site.write_text(f'name = "ecuador"\n[terrain]\ndem = {json.dumps(str(data / "dem.tif"))}\n')
    write_storm(rain, design_storm(storm[0], storm[1] * 3600, "middle"), UTC)
    print(f"Ecuador has no recorded storm. The design storm is {storm[0]} mm in {storm[1]} h.")
    mapped = ["--landslides", data / "landslides.csv", "--area", data / "study_area.geojson"]
    return site, rain, mapped


def main():
    options = (
        ("sites", {"nargs": "*", "default": SITES, "metavar": "la-arenosa|ecuador"}),
        ("--seeds", {"type": int, "default": 1, "help": "repeat with so many seeds"}),
        ("--storm", {"type": int, "nargs": 2, "default": STORM, "metavar": ("MM", "HOURS")}),
    )
    with study(__doc__, *options) as given:
        for name in given.sites:
            site, rain, mapped = inputs(name, given.data, given.out, given.storm)
            out, replayed = given.out / name, given.out / f"{name}-replay"
            summary, took = calibrate(site, out, "--rain", rain, *mapped)
            print(f"{name}: {took}")
            say_table(*calibration_tables(summary)["map"])
            print(*summary["findings"], *summary["warnings"], sep="\n")
            warnsys("replay", out / "site.toml", "--rain", rain, "--out", replayed)
            score = json.loads(warnsys("score", replayed, *mapped, "--json"))
            print(f"A replay of the written site scores {score['auc']:.3f}.")
            aucs = [summary["auc_cross_validated"]]
            for seed in range(1, given.seeds):
                again, _ = calibrate(
                    site, given.out / "seed", "--rain", rain, *mapped, "--seed", seed
                )
                aucs.append(again["auc_cross_validated"])
            print(f"Held out, by seed: {aucs}.\n")


if __name__ == "__main__":
    main()
