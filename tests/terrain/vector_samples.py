"""Vector files for tests."""

import json

import numpy as np
import pyogrio
import shapely
from pyproj import Transformer

PLANE = "EPSG:6671"


def converted(shape, crs):
    transformer = Transformer.from_crs(PLANE, crs, always_xy=True)
    return shapely.transform(shape, lambda xy: np.c_[transformer.transform(*xy.T.tolist())])


def write_geojson(path, *features, encoding="utf-8", **members):
    """Each feature is a shape, or a shape and its properties."""
    pairs = [feature if isinstance(feature, tuple) else (feature, None) for feature in features]
    listed = [
        {"type": "Feature", "geometry": shape and shape.__geo_interface__, "properties": properties}
        for shape, properties in pairs
    ]
    document = {"type": "FeatureCollection", **members, "features": listed}
    path.write_text(json.dumps(document, ensure_ascii=False), encoding=encoding)
    return path


def write_with_gdal(path, shape, crs=PLANE, fields=None, **options):
    fields = fields or {"id": "a"}
    pyogrio.raw.write(
        path,
        np.array([converted(shape, crs).wkb], dtype=object),
        [np.array([value], dtype=object) for value in fields.values()],
        list(fields),
        crs=crs,
        geometry_type=shape.geom_type,
        **options,
    )
    return path
