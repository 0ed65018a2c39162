"""The features of a GeoJSON file or a shapefile, as they are stored."""

import codecs
import io
import json
import logging
import struct
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import shapefile

from pqpf_core.errors import InputError
from pqpf_core.formats.blob import read_bytes

MOST_BYTES = 100_000_000

_ZIP, _SHP = b"PK\x03\x04", b"\x00\x00\x27\x0a"
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_ADVICE = "save the areas as GeoJSON or as a shapefile"

# It would report each ring that runs the wrong way round, and then read it rightly.
logging.getLogger("shapefile").addHandler(logging.NullHandler())


class Feature(NamedTuple):
    geometry: Mapping[str, Any] | None
    """As in GeoJSON."""
    properties: Mapping[str, Any]


class FeatureFile(NamedTuple):
    features: list[Feature]
    crs: str | None
    """In any form that PROJ reads. None if the file states none."""


def read_features(path: Path) -> FeatureFile:
    data = _read_part(path)
    if data.startswith(_ZIP):
        return _of_shapefile(path, _parts_in_zip(path, data))
    if data.startswith(_SHP) or path.suffix.lower() in _PARTS:
        beside = (each for each in path.parent.iterdir() if each.stem == path.stem and each.suffix.lower() in _PARTS)
        return _of_shapefile(path, {each.suffix.lower(): _read_part(each) for each in beside})
    return _of_geojson(path, data)


def _read_part(path: Path) -> bytes:
    _refuse_too_large(path, path.stat().st_size if path.is_file() else 0)
    return read_bytes(path)


def _refuse_too_large(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(str(path), f"has {size:,} bytes, over the limit of {MOST_BYTES:,}; simplify its outlines")


def _of_geojson(path: Path, data: bytes) -> FeatureFile:
    try:
        try:
            document = json.loads(data)
        except UnicodeDecodeError:
            document = json.loads(data.decode("cp1252"))
    except (ValueError, RecursionError) as error:
        where = f" (line {error.lineno}: {error.msg})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(str(path), f"is neither whole JSON{where} nor a shapefile; {_ADVICE}") from None
    try:
        if document["type"] == "Topology":
            raise InputError(str(path), f"is TopoJSON; {_ADVICE}")
        entries = document["features"] if document["type"].lower() == "featurecollection" else [document]
        # The standard has dropped `crs`, but GIS tools still write it for anything but longitude and latitude.
        crs = document["crs"]["properties"]["name"] if document.get("crs") else None
        return FeatureFile(list(map(_feature, entries)), crs)
    except (KeyError, TypeError, AttributeError, ValueError):
        raise InputError(str(path), f"is JSON, but not GeoJSON with a named projection or none; {_ADVICE}") from None


def _feature(entry: Mapping[str, Any]) -> Feature:
    if entry["type"].lower() != "feature":
        return Feature(entry, {})
    identifier = {"id": entry["id"]} if "id" in entry else {}
    return Feature(entry.get("geometry"), identifier | dict(entry.get("properties") or {}))


def _parts_in_zip(path: Path, data: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            # A Mac adds a hidden twin of every file.
            members = {PurePosixPath(each.filename): each for each in archive.infolist()}
            members = {name: each for name, each in members.items() if not name.name.startswith("._")}
            stems = [name.with_suffix("") for name in members if name.suffix.lower() == ".shp"]
            if len(stems) != 1:
                raise InputError(str(path), f"holds {len(stems)} shapefiles, and must hold one")
            parts = {
                name.suffix.lower(): each
                for name, each in members.items()
                if name.suffix.lower() in _PARTS and name.with_suffix("") == stems[0]
            }
            _refuse_too_large(path, sum(each.file_size for each in parts.values()))
            return {suffix: archive.read(each) for suffix, each in parts.items()}
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
        raise InputError(str(path), f"is a damaged or locked zip file: {error}") from None


def _of_shapefile(path: Path, parts: Mapping[str, bytes]) -> FeatureFile:
    if lacking := [suffix for suffix in (".shp", ".dbf") if suffix not in parts]:
        raise InputError(str(path), f"is part of a shapefile whose {lacking[0]} file is missing")
    # Its header gives its length in pairs of bytes.
    if 2 * int.from_bytes(parts[".shp"][24:28], "big") > len(parts[".shp"]):
        raise InputError(str(path), "is a shapefile whose .shp file is cut short")
    crs = parts.get(".prj", b"").decode("utf-8-sig", "replace").strip() or None
    problem: Exception | None = None
    for encoding in _encodings(parts.get(".cpg", b"")):
        try:
            return FeatureFile(_shapefile_features(parts, encoding), crs)
        except (shapefile.ShapefileException, shapefile.GeoJSON_Error, struct.error, ValueError, LookupError) as error:
            problem = error
    raise InputError(str(path), f"is a damaged shapefile: {problem}")


def _shapefile_features(parts: Mapping[str, bytes], encoding: str) -> list[Feature]:
    files: dict[str, Any] = {
        name: io.BytesIO(parts[f".{name}"]) for name in ("shp", "shx", "dbf") if f".{name}" in parts
    }
    with warnings.catch_warnings(action="ignore"), shapefile.Reader(**files, encoding=encoding) as reader:
        # A deleted record keeps its shape, which must not slip to the next name.
        pairs = zip(reader.iterShapes(), reader.iterRecords(deleted_as_None=True), strict=True)
        return [
            Feature(shape.__geo_interface__ if shape and shape.points else None, record.as_dict())
            for shape, record in pairs
            if record is not None
        ]


def _encodings(cpg: bytes) -> list[str]:
    """To try in turn. A .cpg file may give only the number of a code page."""
    stated = cpg.decode("ascii", "ignore").strip().removeprefix("ANSI ")
    for name in (stated, f"cp{stated}"):
        with suppress(LookupError, ValueError):
            return [codecs.lookup(name).name]
    return ["utf-8", "cp1252"]
