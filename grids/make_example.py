"""Write the example site's grids, zones and timing: python grids/make_example.py [FOLDER]."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import shapely
from pyproj import CRS, Transformer
from rasterio.transform import Affine
from scipy import ndimage
from scipy.interpolate import CubicSpline
from shapely.ops import substring
from synthetic import synthetic_hills, synthetic_rain

from warnsys.arrays import Floats, Floats32
from warnsys.calibrate.timing.record import cut_record
from warnsys.calibrate.timing.run import time_site
from warnsys.parallel import Jobs
from warnsys.rain.record import RainRecord, RainSeries
from warnsys.site.examples import example_file
from warnsys.site.feed import RainFeed
from warnsys.site.loading import load_site
from warnsys.site.timing import write_timing
from warnsys.terrain.grid import Grid

SEED = 1
YEARS_OF_RAIN = 30
GRID = Grid(160, 240, 20000, -189000, 10, 10, CRS("EPSG:6671"))
LABEL = f"Synthetic: made by grids/make_example.py with seed {SEED}. It shows no real place."

# Metres east and south of the north-west corner.
RAILWAY = [(100, 745), (400, 730), (700, 690), (1000, 790), (1300, 890), (1600, 850)]
RAILWAY += [(1900, 830), (2300, 835)]
RAILWAY_M = 2200
DISTRICTS = {
    ("west", "West valley", "西谷"): "80 830, 400 790, 520 900, 470 1080, 250 1130, 70 1010",
    ("north", "North slope", "北斜面"): "620 560, 640 330, 860 260, 1080 370, 1100 600, 860 600",
    (
        "flats",
        "River flats",
        "川沿い",
    ): "1200 850, 1330 850, 1480 875, 1480 935, 1330 940, 1230 905",
    (
        "east",
        "East valley",
        "東谷",
    ): "1830 950, 2100 935, 2320 900, 2330 1130, 2120 1260, 1870 1170",
}
HOUSES = {
    ("school", "School", "学校"): (1370, 915),
    ("hall", "Community hall", "集会所"): (545, 780),
    ("farm", "Hillside farm", "山際の農家"): (1425, 760),
}


def soil_depth_m(heights_m: Floats32) -> Floats:
    """From 0.6 m on the sharpest ridges to 1.8 m in the deepest hollows."""
    curvature = ndimage.gaussian_laplace(heights_m.astype(float), 1.5, mode="nearest", truncate=6)
    return np.asarray(1.2 + 0.6 * np.tanh(0.9 * curvature / curvature.std() - 0.9))


def railway() -> Any:
    east_m, south_m = np.transpose(RAILWAY)
    fine_m = np.arange(east_m[0], east_m[-1], 20)
    curve = CubicSpline(east_m, south_m, bc_type="natural")
    return substring(shapely.LineString(np.column_stack([fine_m, curve(fine_m)])), 0, RAILWAY_M)


def district(corners: str) -> Any:
    """Clockwise while y runs south, so anticlockwise on the map, as RFC 7946 asks."""
    ring = shapely.from_wkt(f"LINESTRING ({corners})")
    return shapely.geometry.polygon.orient(shapely.Polygon(ring.coords), -1)


def write_raster(path: Path, values: Floats | Floats32, description: str) -> None:
    transform = Affine(GRID.cell_x_m, 0, GRID.west_m, 0, -GRID.cell_y_m, GRID.north_m)
    profile = {"driver": "GTiff", "dtype": "float32", "compress": "deflate", "count": 1}
    with rasterio.open(
        path,
        "w",
        width=GRID.columns,
        height=GRID.rows,
        crs=GRID.crs,
        transform=transform,
        **profile,
    ) as raster:
        raster.write(np.round(values, 2).astype(np.float32), 1)
        raster.update_tags(TIFFTAG_IMAGEDESCRIPTION=f"{description} {LABEL}", SYNTHETIC="true")
        raster.units = ["m"]


def write_zones(path: Path, shapes: dict[tuple[str, str, str], Any]) -> None:
    to_wgs84 = Transformer.from_crs(GRID.crs, "EPSG:4326", always_xy=True)

    def to_degrees(points_m: Floats) -> Floats:
        x_m, y_m = GRID.west_m + points_m[:, 0], GRID.north_m - points_m[:, 1]
        return np.column_stack(to_wgs84.transform(x_m.tolist(), y_m.tolist())).round(7)

    features = [
        {
            "type": "Feature",
            "properties": dict(zip(("id", "name_en", "name_ja"), names, strict=True)),
            "geometry": shapely.transform(shape, to_degrees).__geo_interface__,
        }
        for names, shape in shapes.items()
    ]
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    head = f'"type": "FeatureCollection", "description": {json.dumps(LABEL)}'
    path.write_text(f'{{{head}, "features": [\n{lines}\n]}}\n', encoding="utf-8")


def time_demo(path: Path) -> None:
    """Time the demo's site, on the grids that it names."""
    site, rain_mm = (
        load_site(example_file("demo.toml"), to_be_timed=True),
        synthetic_rain(YEARS_OF_RAIN, SEED),
    )
    start_s = 3600.0 * np.arange(rain_mm.size)
    feed = RainFeed(site, RainRecord({"rain": RainSeries(start_s, start_s + 3600, rain_mm, 3600)}))
    write_timing(path, time_site(cut_record(site, feed), (), Jobs()).timing)


def main(folder: Path) -> None:
    heights_m = synthetic_hills(GRID.rows, GRID.columns, GRID.cell_x_m, SEED)
    write_raster(folder / "example_dem.tif", heights_m, "Heights.")
    write_raster(folder / "example_depth.tif", soil_depth_m(heights_m), "Soil depth.")
    write_zones(folder / "example_railway.geojson", {("main", "Valley line", "谷線"): railway()})
    districts = {names: district(corners) for names, corners in DISTRICTS.items()}
    write_zones(folder / "example_districts.geojson", districts)
    write_zones(folder / "example_houses.geojson", {k: shapely.Point(v) for k, v in HOUSES.items()})
    time_demo(folder / "example_timing.json")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
