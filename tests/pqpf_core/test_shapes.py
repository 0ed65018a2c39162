"""Areas as GIS tools save them, and the grid points that belong to them."""

import json
import zipfile

import numpy as np
import pytest

from pqpf_core import Area, ConfigError, Grid, InputError, read_areas
from pqpf_core.grids.projections import LatLon
from pqpf_core.products.areas.locating import locate
from pqpf_core.products.areas.shapes import area_named, areas_of
from tests.support import gdal
from tests.support.areas import polygon, ring, write_areas
from tests.support.known_products import GRID

SHAPES = {
    "Río Hondo": polygon(ring((20, 29), (30, 39)), ring((22, 23), (32, 34))),
    "Two parts": {"type": "MultiPolygon", "coordinates": [[ring((50, 51), (50, 52))], [ring((60, 60), (70, 73))]]},
}


def cells(rows, columns):
    return {(row, column) for row in range(rows[0], rows[1] + 1) for column in range(columns[0], columns[1] + 1)}


EXPECTED = {
    "Río Hondo": cells((20, 29), (30, 39)) - cells((22, 23), (32, 34)),
    "Two parts": cells((50, 51), (50, 52)) | cells((60, 60), (70, 73)),
}


def points_of(areas, grid=GRID):
    return {area.name: {divmod(point, grid.nx) for point in locate(area, grid).points.tolist()} for area in areas}


def one_area(tmp_path, geometry):
    return read_areas(write_areas(tmp_path / "one.geojson", {"One": geometry}))[0]


@pytest.fixture
def source(tmp_path):
    return write_areas(tmp_path / "source.geojson", SHAPES)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("plain.geojson", ["-lco", "RFC7946=YES"]),
        ("utm.geojson", ["-t_srs", "EPSG:32616"]),
        ("nad83.geojson", ["-t_srs", "EPSG:4269", "-dim", "XYZ"]),
        ("latin.shp", []),
        ("albers.shp", ["-t_srs", "EPSG:5070", "-lco", "ENCODING=UTF-8"]),
        ("feet.shp", ["-t_srs", "EPSG:2274", "-dim", "XYZM", "-lco", "ENCODING=CP1252"]),
        ("mercator.shp.zip", ["-t_srs", "EPSG:3857"]),
    ],
)
def test_holes_parts_and_names_survive_every_form_that_gdal_saves(source, tmp_path, name, options):
    gdal("ogr2ogr", *options, tmp_path / name, source)
    assert points_of(read_areas(tmp_path / name)) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_geojson_is_read_in_the_encodings_of_windows(source, encoding):
    source.write_text(json.dumps(json.loads(source.read_text()), ensure_ascii=False), encoding)
    assert points_of(read_areas(source)) == EXPECTED


def test_zip_from_a_mac_and_endings_in_capitals_are_read(source, tmp_path):
    gdal("ogr2ogr", "-t_srs", "EPSG:5070", tmp_path / "basins.shp", source)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for part in list(tmp_path.glob("basins.*")):
            archive.write(part, f"folder/{part.name}")
            archive.writestr(f"__MACOSX/folder/._{part.name}", "attributes")
            part.rename(part.with_suffix(part.suffix.upper()))
    assert points_of(read_areas(tmp_path / "all.zip")) == points_of(read_areas(tmp_path / "basins.SHP")) == EXPECTED


def test_deleted_record_does_not_give_its_shape_to_the_next_name(source, tmp_path):
    gdal("ogr2ogr", tmp_path / "basins.shp", source)
    table = bytearray((tmp_path / "basins.dbf").read_bytes())
    table[int.from_bytes(table[8:10], "little")] = ord("*")
    (tmp_path / "basins.dbf").write_bytes(table)
    assert points_of(read_areas(tmp_path / "basins.shp")) == {"Two parts": EXPECTED["Two parts"]}


@pytest.mark.parametrize(
    ("ending", "kept_bytes", "cause"),
    [
        (".prj", None, "must state its projection"),
        (".dbf", None, ".dbf file is missing"),
        (".shp", 300, "cut short"),
        (".dbf", 100, "damaged shapefile"),
        (".prj", 40, "projection that PROJ does not know"),
    ],
)
def test_shapefile_that_is_not_whole_is_refused(source, tmp_path, ending, kept_bytes, cause):
    gdal("ogr2ogr", "-t_srs", "EPSG:5070", tmp_path / "basins.shp", source)
    part = tmp_path / f"basins{ending}"
    part.write_bytes(part.read_bytes()[:kept_bytes]) if kept_bytes else part.unlink()
    with pytest.raises(InputError, match=rf"basins\.shp: .*{cause}"):
        read_areas(tmp_path / "basins.shp")


@pytest.mark.parametrize(
    ("geometry", "cause"),
    [
        (None, "has no geometry"),
        ({"type": "LineString", "coordinates": [[-84, 36], [-83, 36]]}, "is a line"),
        (polygon([[36, -104], [37, -104], [37, -103], [36, -104]]), "not longitude and latitude, in that order"),
        (polygon([[179, 50], [-179, 50], [-179, 51], [179, 50]]), "date line"),
        (polygon([[-84, 36], [-83, 36]]), "geometry is faulty"),
        (polygon([["a", "b"]]), "geometry is faulty"),
        ({"type": "Blob"}, "geometry is faulty"),
    ],
)
def test_feature_that_is_no_area_is_named(tmp_path, geometry, cause):
    with pytest.raises(InputError, match=rf"one\.geojson: One: .*{cause}"):
        one_area(tmp_path, geometry)


@pytest.mark.parametrize(
    "text", ["", "<kml/>", '{"type": "FeatureCollection", "features": [', "[1]", '{"type": "Topology"}']
)
def test_file_of_another_kind_is_refused_with_advice(tmp_path, text):
    (path := tmp_path / "areas.json").write_text(text)
    with pytest.raises(InputError, match=r"areas\.json: .*save the areas as GeoJSON"):
        read_areas(path)


def test_areas_are_named_by_the_likeliest_property_and_numbered_if_alike(tmp_path):
    point = {"type": "Point", "coordinates": [-84, 36]}
    features = [
        {"type": "Feature", "geometry": point, "properties": {"HUC": n, "HU_NAME": "Mill Creek"}} for n in (7, 8)
    ]
    (path := tmp_path / "basins.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert [area.name for area in read_areas(path)] == ["Mill Creek (1)", "Mill Creek (2)"]
    assert [area.name for area in read_areas(path, name_from="HUC")] == ["7", "8"]
    with pytest.raises(InputError, match="no property 'huc'; it has HUC, HU_NAME"):
        read_areas(path, name_from="huc")
    path.write_text(json.dumps(point))
    assert [area.name for area in read_areas(path)] == ["basins"]


def test_name_is_found_however_its_spaces_and_accents_were_typed(source):
    assert area_named(read_areas(source), "Ri\N{COMBINING ACUTE ACCENT}o\N{NO-BREAK SPACE}Hondo ").name == "Río Hondo"


def test_point_with_a_radius_has_the_grid_points_within_that_distance(tmp_path):
    latitude, longitude = map(float, GRID.position(40, 60))
    feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [longitude, latitude]}}
    (path := tmp_path / "dam.json").write_text(json.dumps(feature | {"properties": {"radius_km": 9.6}}))
    near = {(row, column) for row, column in cells((37, 43), (57, 63)) if np.hypot(row - 40, column - 60) < 2.4}
    for areas in (
        read_areas(path),
        areas_of(f"{latitude},{longitude},9.6km"),
        areas_of(f"{latitude}, {longitude}, 6mi"),
    ):
        assert list(points_of(areas).values()) == [near]
    path.write_text(json.dumps(feature | {"properties": {"radius": 9600}}))
    with pytest.raises(InputError, match="radius has no known unit"):
        read_areas(path)


def test_area_without_a_grid_point_takes_the_nearest(tmp_path):
    area = one_area(tmp_path, polygon(ring((40.6, 39.7), (61.2, 60.3))))
    assert (points_of([area]), locate(area, GRID).share_inside) == ({"One": {(40, 61)}}, pytest.approx(1))


def test_outline_that_crosses_itself_keeps_both_its_halves(tmp_path):
    south_west, south_east, north_east, north_west, _ = ring((20, 39), (20, 40))
    points = points_of([one_area(tmp_path, polygon([south_west, north_east, south_east, north_west, south_west]))])[
        "One"
    ]
    assert {(30, 22), (30, 38)} <= points
    assert not {(22, 30), (38, 30)} & points


def test_long_edge_follows_its_parallel_and_not_the_grid(tmp_path):
    area = one_area(tmp_path, polygon([[-95, 34], [-75, 34], [-75, 35.5], [-95, 35.5], [-95, 34]]))
    is_inside = np.isin(np.arange(GRID.ny * GRID.nx), locate(area, GRID).points)
    latitudes = GRID.latlon()[0].ravel()
    is_clear = (np.abs(latitudes - 35.5) > 0.001) & (np.abs(latitudes - 34) > 0.001)
    assert (is_inside == ((latitudes > 34) & (latitudes < 35.5)))[is_clear].all()


def test_share_beyond_the_grid_is_measured(tmp_path):
    located = locate(one_area(tmp_path, polygon(ring((10, 19), (-6, 3)))), GRID)
    assert (len(located.points), located.share_inside) == (40, pytest.approx(0.4, abs=0.001))


@pytest.mark.parametrize(
    ("grid", "latitude", "longitude"),
    [(GRID, 36, 82.5), (GRID, -89.9, 0), (GRID, 48, 11), (Grid(LatLon(), 50, 50, 250.0, 35.0, 0.1, 0.1), 37, 72.45)],
)
def test_area_on_the_other_side_of_the_earth_has_no_points(grid, latitude, longitude):
    assert len(locate(Area.around(latitude, longitude, 50), grid).points) == 0


def test_area_over_the_limit_is_refused():
    with pytest.raises(ConfigError, match="over the limit of 20,000"):
        locate(Area.around(37, -107, 200), Grid(LatLon(), 500, 500, 250.0, 35.0, 0.01, 0.01))
