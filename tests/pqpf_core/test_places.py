"""Lists of places, as spreadsheets save them."""

import os
import re

import pytest

from pqpf_core import InputError
from pqpf_core.products.places.lists import MAX_LIST_BYTES, MAX_PLACES, read_places

PLACES = [(47.37, 8.54, "Zürich, Süd"), (39.7, -105.0, "007")]
PLAIN = 'name,latitude,longitude\n"Zürich, Süd",47.37,8.54\n007,39.7,-105\n'
FORMS = {
    "plain": PLAIN.encode(),
    "Excel, UTF-8": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel, western code page": PLAIN.encode("cp1252"),
    "old Mac line ends": PLAIN.replace("\n", "\r").encode(),
    "Excel's Unicode text": "Name\tLat\tLon\r\nZürich, Süd\t47.37\t8.54\r\n007\t39.7\t-105\r\n".encode("utf-16"),
    "decimal commas": "Name;Lat;Long\nZürich, Süd;47,37;8,54\n007;39,7;-105\n;;\n\n".encode(),
    "quoted decimal commas": 'name,lat,lng\n"Zürich, Süd","47,37","8,54"\n"007","39,7","-105"'.encode(),
    "a title above": f"Latitude and longitude of each station,,\n\n{PLAIN}".encode(),
    "words that mislead": (
        "County name;Long term;Station;LatDD;Lng\nZH;1;Zürich, Süd;47.37;8.54\nX;2;007;39.7;-105"
    ).encode(),
    "quotes and semicolons": '"name";"lat";"lon"\n"Zürich, Süd";47.37;8.54\n"007";39.7;-105'.encode(),
    "stated delimiter": "sep=|\r\nname|lat|lon\r\nZürich, Süd|47.37|8.54\r\n007|39.7|-105".encode(),
    "hemispheres apart that agree": (
        "name;lat;NS;lon;EW;Region\nZürich, Süd;47.37;N;8.54;E;West\n007;39.7;N;-105;W;South"
    ).encode(),
    "other columns and words": (
        "id, Station longitude, height, Station name, Lat (deg)\n"
        '1, 8.54°, 408, "Zürich, Süd", +47.37\n2, \N{MINUS SIGN}105, , 007 , 3.97E1'
    ).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_places(tmp_path, form):
    (path := tmp_path / "places.csv").write_bytes(FORMS[form])
    assert [place[:3] for place in read_places(path)] == PLACES


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "must name the columns"),
        (b"Denver,39.7,-105", "must name the columns"),
        (b"name,lat,lon\n", "has no place"),
        (b"name,lat,lon\n\nDenver,39,7,-105,0", "line 3 has more cells"),
        (b"name,lat,lon\nDenver,39.7", "line 2 has the longitude ''"),
        (b"name,lat,lon\nDenver,39.7,105 12 W", "line 2 has the longitude '105 12 W'"),
        (b"name,lat,N/S,lon,E/W\nA,39.7,N,105,W", "line 2 has the longitude '105' .*'W' under 'E/W'"),
        (b"NAME,LAT_DEGS,LON_DEGE\nA,33.9,18.4", "line 2 .*'LAT_DEGS'; .* in doubt"),
        (b"name,lat,,lon,\nA,33.9,S,18.4,E", "line 2 has the latitude '33.9' .*'S' under ''"),
        (b"name,lat,lon,Hemisphere\nA,33.9,18.4,South", "line 2 .*'South' under 'Hemisphere'"),
        (b"name,lat,lon\nDenver,nan,-105", "the latitude 'nan'"),
        (b'name,lat,lon\n"Denver,39.7,-105\nBoulder,40,-105.3', "line 2 is not CSV"),
        (b'name,lat,lon,notes\nA,38,-105,"8 in gauge\nB,39,-104,x\n', "line 2 is not CSV"),
        (b"Station,Lat deg,Lat min,Lon deg,Lon min\nA,38,54,-105,48", "'Lat deg' and 'Lat min'; keep one"),
        (b"PK\x03\x04", "save it as CSV"),
    ],
)
def test_faulty_list_is_refused_with_its_line(tmp_path, data, cause):
    (path := tmp_path / "places.csv").write_bytes(data)
    with pytest.raises(InputError, match=f"places.csv: .*{cause}"):
        read_places(path)


@pytest.mark.long
def test_list_is_read_up_to_the_limit_and_no_further(tmp_path):
    (path := tmp_path / "places.csv").write_text(longest := "name,lat,lon\n" + "A,1,2\n" * MAX_PLACES + ",,\n")
    assert len(read_places(path)) == 100_000
    path.write_text(f'{longest}B,3,4\n"a faulty line that is never reached')
    with pytest.raises(InputError, match="over the limit of 100,000 places in one list; split it"):
        read_places(path)
    os.truncate(path, MAX_LIST_BYTES + 1)
    with pytest.raises(InputError, match="has 100,000,001 bytes, over the limit"):
        read_places(path)


def position_in(folder, heading, cell):
    """Of a place whose other coordinate is 1."""
    other = "lon" if "lat" in heading.lower() else "lat"
    (path := folder / "places.csv").write_text(f'name,"{heading}",{other}\nA,"{cell}",1\n', encoding="utf-8")
    return read_places(path)[0][:2]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *((heading, "83.92") for heading in ("Longitude (W)", "lon_west", "lon degW", "LON_DEGW", "Lon °W", "LonW")),
        *((heading, "83.92") for heading in ("West longitude", "lon-west", "Longitude - W", "Longitude (ouest)")),
        *((heading, "83.92") for heading in ("Longitude - degrees West", "Longitude W - decimal degrees", "Lon (DDW)")),
        *((heading, "-83.92") for heading in ("Longitude - degrees east", "Lon (E) - decimal deg", "Lon (deg E; W<0)")),
        *(("lon", cell) for cell in ("83.92W", "W 83.92", "83,92° w", "W83.92°", "83.92 West")),
        *((heading, "83.92 W") for heading in ("Longitude (W)", "Longitude (E/W)", "Lon (east positive)")),
        *((heading, "-83.92") for heading in ("lon (degrees_east)", "Lon (WGS84)", "Lon (°E, -180 to 180)")),
    ],
)
def test_longitude_marked_west_is_west(tmp_path, heading, cell):
    assert position_in(tmp_path, heading, cell) == (1, -83.92)


@pytest.mark.parametrize(
    ("heading", "cell", "latitude"),
    [
        *(("Latitude (S)", "35.9", -35.9), ("lat_south", "35.9", -35.9), ("lat", "35.9 S", -35.9)),
        *(("Latitude (N)", "-35.9", -35.9), ("lat", "N35.9", 35.9), ("Station's latitude", "35.9", 35.9)),
        *(("Latitude (degrees)", "35.9", 35.9), ("Lat (degs)", "35.9", 35.9), ("lat degS", "35.9", -35.9)),
    ],
)
def test_latitude_is_south_only_if_marked_so(tmp_path, heading, cell, latitude):
    assert position_in(tmp_path, heading, cell) == (latitude, 1)


@pytest.mark.parametrize(
    ("heading", "sign"),
    [
        *((f"Lon ({rule})", 1) for rule in ("west negative", "-W", "W-", "- for W", "W<0", "+E/-W", "-ve west")),
        *(("lon_west_negative", 1), ("Lon, east positive, west negative", 1), ("Lon - for west", 1)),
        *((f"Lon ({rule})", -1) for rule in ("positive west", "+W", "east negative")),
    ],
)
def test_heading_that_states_its_signs_is_followed(tmp_path, heading, sign):
    assert [position_in(tmp_path, heading, cell)[1] for cell in ("2.5", "-2.5")] == [2.5 * sign, -2.5 * sign]


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("Longitude (W)", "-2.5", "either hemisphere"),
        ("lat_south", "-35.9", "either hemisphere"),
        ("Longitude (W)", "2.5E", "different hemispheres"),
        ("Latitude (N)", "35.9 S", "different hemispheres"),
        ("Longitude (W)", "276.08", "ends at 180"),
        ("lon", "-2.5W", "not both"),
        ("lon", "35.9N", "no letter but E or W"),
        ("lon", "2.5 O", "no letter but E or W"),
        ("lon", "E2.5W", "decimal degrees"),
        *((heading, "2.5", "in doubt") for heading in ("Longitude (E/W)", "lon_ew", "Lat N/S", "Lon (+/- W)")),
        *((heading, "2.5", "in doubt") for heading in ("Latitude (W)", "U.S. latitude", "Longitude (°O)")),
    ],
)
def test_doubtful_hemisphere_is_refused_with_heading_and_line(tmp_path, heading, cell, cause):
    with pytest.raises(InputError, match=f"line 2 .*{re.escape(f'{cell!r} under {heading!r}')}; .*{cause}"):
        position_in(tmp_path, heading, cell)
