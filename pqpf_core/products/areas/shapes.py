"""Named areas in longitude and latitude, from a GIS file or from a point with a radius."""

import difflib
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyproj
import shapely
from shapely.geometry import shape

from pqpf_core.errors import ConfigError, InputError
from pqpf_core.products.areas.gis_files import Feature, read_features
from pqpf_core.products.places.notation import plain_name

MOST_AREAS = 1000
LARGEST_RADIUS_KM = 500

_LONGEST_EDGE_KM = 5
"""An edge is straight in its own projection, and so needs points along it to keep its course in another."""

_KM_IN_A_DEGREE = 111
_BEARINGS = np.arange(0, 360, 2.0)
_CIRCLE = re.compile(r"\s*([-+]?[\d.]+)\s*,\s*([-+]?[\d.]+)\s*,\s*([\d.]+)\s*(km|mi)?\s*")
_KM_IN_A_MILE = 1.609344


@dataclass(frozen=True)
class Area:
    name: str
    geometry: shapely.Geometry
    """Polygons and points, as longitude and latitude."""

    @classmethod
    def around(cls, latitude: float, longitude: float, radius_km: float, name: str | None = None) -> Self:
        if not (abs(latitude) <= 90 and -180 <= longitude <= 360):
            raise ConfigError(f"{latitude:g}, {longitude:g} is not a latitude and a longitude, in that order")
        if not 0 <= radius_km <= LARGEST_RADIUS_KM:
            raise ConfigError(f"a radius must be from 0 to {LARGEST_RADIUS_KM} km, not {radius_km:g}")
        name = name or f"{radius_km:.4g} km around {latitude:g}, {longitude:g}"
        if radius_km == 0:
            return cls(name, shapely.Point(longitude, latitude))
        longitudes, latitudes, bearings, metres = np.broadcast_arrays(longitude, latitude, _BEARINGS, 1000 * radius_km)
        longitudes, latitudes, _ = pyproj.Geod(ellps="WGS84").fwd(longitudes, latitudes, bearings, metres)
        return cls(name, shapely.Polygon(np.column_stack([longitudes, latitudes])))


def read_areas(file: str | os.PathLike[str], *, name_from: str | None = None) -> list[Area]:
    """The features of a GeoJSON file, a shapefile or a zipped one. A point may have the property `radius_km`.

    Each is named by the property `name_from`, or else by the likeliest one. Areas that share a name are numbered.
    """
    path = Path(file)
    features, crs = read_features(path)
    if not 1 <= len(features) <= MOST_AREAS:
        raise InputError(str(path), f"has {len(features):,} features, and must have 1 to {MOST_AREAS:,}")
    try:
        to_degrees = pyproj.Transformer.from_crs(crs or "OGC:CRS84", "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(str(path), "states a projection that PROJ does not know; save it as EPSG:4326") from None
    areas = []
    for name, feature in zip(_names(path, features, name_from), features, strict=True):
        try:
            areas.append(Area(name, _geometry(feature, to_degrees)))
        except ConfigError as error:
            raise InputError(str(path), f"{name}: {error}") from None
    return areas


def areas_of(text: str, name_from: str | None = None) -> list[Area]:
    """From what a user has typed: a file, or LATITUDE,LONGITUDE,RADIUS."""
    if (circle := _CIRCLE.fullmatch(text)) is None:
        return read_areas(text, name_from=name_from)
    try:
        latitude, longitude, radius = map(float, circle.groups()[:3])
    except ValueError:
        raise ConfigError(f"{text} is not a point with a radius, such as 39.7,-105.2,10km") from None
    return [Area.around(latitude, longitude, radius * (_KM_IN_A_MILE if circle[4] == "mi" else 1))]


def area_named(areas: Sequence[Area], name: str) -> Area:
    by_name, name = {area.name: area for area in areas}, plain_name(name)
    if name not in by_name:
        alike = difflib.get_close_matches(name, by_name, n=3, cutoff=0)
        raise ConfigError(f"there is no area {name!r}; the most alike are {', '.join(map(repr, alike))}")
    return by_name[name]


def _names(path: Path, features: Sequence[Feature], name_from: str | None) -> Iterator[str]:
    keys = list(dict.fromkeys(key for feature in features for key in feature.properties))
    if name_from is None:
        likeliest = ("name", r".*name.*|nom|nombre|naam", "title|label", "id")
        name_from = next((key for words in likeliest for key in keys if re.fullmatch(words, key.lower())), None)
    elif name_from not in keys:
        raise InputError(str(path), f"has no property {name_from!r}; it has {', '.join(keys) or 'none'}")
    names = []
    for number, feature in enumerate(features, 1):
        value = feature.properties.get(name_from) if name_from else None
        unnamed = path.stem if len(features) == 1 else f"{path.stem} {number}"
        names.append(("" if value is None else plain_name(str(value))) or unnamed)
    totals, so_far = Counter(names), Counter[str]()
    for name in names:
        so_far[name] += 1
        yield name if totals[name] == 1 else f"{name} ({so_far[name]})"


def _geometry(feature: Feature, to_degrees: pyproj.Transformer) -> shapely.Geometry:
    try:
        stored = shapely.force_2d(shape(dict(feature.geometry))) if feature.geometry else None
    except (ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError) as error:
        raise ConfigError(f"its geometry is faulty: {error}") from None
    if stored is None or stored.is_empty:
        raise ConfigError("has no geometry")
    parts = []
    for part in simple_parts(stored):
        if isinstance(part, shapely.Point):
            centre = _in_degrees(part, to_degrees)
            parts.append(Area.around(centre.y, centre.x, _radius_km(feature.properties)).geometry)
        elif isinstance(part, shapely.Polygon):
            parts += simple_parts(_in_degrees(part, to_degrees))
        else:
            raise ConfigError("is a line; turn it into a polygon")
    return shapely.GeometryCollection(parts)


def simple_parts(geometry: shapely.Geometry) -> list[shapely.Geometry]:
    if not hasattr(geometry, "geoms"):
        return [] if geometry.is_empty else [geometry]
    return [part for each in geometry.geoms for part in simple_parts(each)]


def without_crossings(geometry: shapely.Geometry) -> shapely.Geometry:
    """An outline that was drawn by hand often crosses itself. Other operations would then drop one of its loops."""
    return shapely.make_valid(geometry, method="structure", keep_collapsed=False)


def _in_degrees(part: shapely.Geometry, to_degrees: pyproj.Transformer) -> shapely.Geometry:
    crs = to_degrees.source_crs
    assert crs is not None
    longitudes, latitudes = to_degrees.transform(*shapely.get_coordinates(part).T)
    if not (np.all(np.abs(latitudes) <= 90) and np.all((longitudes >= -180.001) & (longitudes <= 360))):
        if crs.is_geographic:
            raise ConfigError(
                "its positions are not longitude and latitude, in that order; "
                "a projected file must state its projection, which a shapefile does in its .prj file"
            )
        raise ConfigError(f"its positions lie outside its projection, {crs.name}")
    if crs.is_geographic and np.ptp(longitudes) > 180:
        raise ConfigError("spans over 180 degrees of longitude; if it crosses the date line, split it there")
    unit_km = _KM_IN_A_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor / 1000
    if (mended := without_crossings(part)).is_empty:
        raise ConfigError("has a polygon that encloses nothing")
    with_short_edges = shapely.segmentize(mended, _LONGEST_EDGE_KM / unit_km)
    return shapely.transform(with_short_edges, lambda points: np.column_stack(to_degrees.transform(*points.T)))


def _radius_km(properties: Mapping[str, Any]) -> float:
    radii = {key.lower(): value for key, value in properties.items() if "radius" in key.lower() and value is not None}
    if radii and "radius_km" not in radii:
        raise ConfigError(f"its property {next(iter(radii))} has no known unit; give the point a radius_km")
    try:
        return float(radii.get("radius_km", 0))
    except (TypeError, ValueError):
        raise ConfigError(f"its radius_km is not a number: {radii['radius_km']!r}") from None
