"""Lists of places, as spreadsheets save them."""

import pytest

from pqpf_core import InputError
from pqpf_core.products.places import read_places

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
        (b"name,lat,lon\nDenver,39.7,105 W", "line 2 has the longitude '105 W'"),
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
