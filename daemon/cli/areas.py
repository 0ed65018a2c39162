"""`pqpf area` and `pqpf scenarios`: the chance of an amount in an area, and the members behind it."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from daemon.cli.options import AsJson, Run, Timezone, Units
from daemon.cli.product_source import Products, Site, load_site, open_timeline
from pqpf_core.errors import ConfigError

if TYPE_CHECKING:
    from pqpf_core.products.areas.chances import AreaChances
    from pqpf_core.products.areas.shapes import Area
    from pqpf_core.products.places.notation import Notation
    from pqpf_core.products.reading.timeline import Timeline

Shapes = Annotated[
    str | None, Argument(metavar="[SHAPES]", help="GeoJSON, a shapefile, or LAT,LON,RADIUS in km. Default: areas.file.")
]
Names = Annotated[list[str] | None, Option("--name", metavar="NAME", help="Only this area. It can be repeated.")]
NameFrom = Annotated[str | None, Option(metavar="PROPERTY", help="The property that names the areas.")]
From = Annotated[str | None, Option("--from", metavar="TIME", help="The window's start. Default: the forecast's.")]
To = Annotated[str | None, Option("--to", metavar="TIME", help="Its end. Default: the forecast's.")]
Seed = Annotated[int, Option(metavar="N", help="Another seed gives other members.")]


def area(
    at_least: Annotated[str, Option(metavar="AMOUNT", help="As in 25mm or 1in. A bare number is in mm.")],
    shapes: Shapes = None,
    start: From = None,
    end: To = None,
    anywhere: Annotated[bool, Option("--anywhere", help="At any one point, and not as the area's mean.")] = False,
    within: Annotated[int | None, Option(metavar="HOURS", help="In any so many hours in a row of the window.")] = None,
    names: Names = None,
    name_from: NameFrom = None,
    config: Site = None,
    products: Products = None,
    run: Run = None,
    timezone: Timezone = None,
    units: Annotated[str | None, Option(metavar="mm|in", help="Of the answer. Default: the amount's.")] = None,
    members: Annotated[int, Option(metavar="N", help="How many scenarios to draw.")] = 1000,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Give the chance of an amount in an area and a window.

    The window is the hours that end after --from and up to --to.
    """
    from pqpf_core.products.areas.questions import Question, answer
    from pqpf_core.products.areas.tables import refusal_document, to_document, to_text
    from pqpf_core.products.places.notation import Amount, Notation
    from pqpf_core.products.places.tables import printable

    amount = Amount.parse(at_least)
    question = Question(at_least=amount, anywhere=anywhere, within_hours=within, members=members, seed=seed)
    notation, areas = Notation.of(timezone, units or amount.units), _areas(shapes, names, name_from, config, products)
    chances = _read(open_timeline(config, products, run, 1), areas, start, end, notation, needs_every_hour=True)
    documents, refusals = [], []
    for each in areas:
        try:
            found = answer(chances, each, question)
        except ConfigError as error:
            documents.append(refusal_document(each.name, str(error)))
            refusals.append(f"{printable(each.name)}: {error}")
            continue
        documents.append(to_document(found, notation))
        if not as_json:
            typer.echo(to_text(found, notation))
    if as_json:
        typer.echo(json.dumps(documents, indent=1))
    # Last, so that one area beyond the grid does not cost the others their answer.
    if refusals:
        raise ConfigError("\n".join(refusals))


def scenarios(
    members: Annotated[int, Option(metavar="N", help="How many to draw.")],
    out: Annotated[Path, Option(metavar="FILE.csv|FILE.nc", help="The file to write.")],
    shapes: Shapes = None,
    start: From = None,
    end: To = None,
    gridded: Annotated[bool, Option("--gridded", help="Every point, and not the means. Only for NetCDF.")] = False,
    names: Names = None,
    name_from: NameFrom = None,
    config: Site = None,
    products: Products = None,
    run: Run = None,
    timezone: Timezone = None,
    units: Units = "mm",
    seed: Seed = 0,
) -> None:
    """Write equally likely hourly rain for areas.

    It has each area's mean by member and hour. A member is the same weather in every area.
    """
    from pqpf_core.products.areas.members import to_csv, to_dataset, to_netcdf
    from pqpf_core.products.places.notation import Notation
    from pqpf_core.storage.atomic import write_atomically

    if (form := out.suffix.lower()) not in (".csv", ".nc"):
        raise ConfigError(f"{out}: must end in .csv or .nc")
    if gridded and form == ".csv":
        raise ConfigError(f"{out}: gridded members need a NetCDF file, ending in .nc")
    if units != "mm" and form == ".nc":
        raise ConfigError(f"{out}: NetCDF is always in mm")
    notation, areas = Notation.of(timezone, units), _areas(shapes, names, name_from, config, products)
    chances = _read(open_timeline(config, products, run, 1), areas, start, end, notation, needs_every_hour=False)
    dataset = to_dataset(chances, areas, members=members, seed=seed, gridded=gridded)
    write_atomically(out, to_csv(dataset, notation) if form == ".csv" else to_netcdf(dataset))
    mark = "SIMULATED " if chances.simulated else ""
    typer.echo(f"{out}: {members:,} {mark}members of {len(chances.valid_times)} hours. {dataset.attrs['comment']}")
    for caution in dataset.attrs["cautions"].splitlines():
        typer.echo(f"pqpf: {notation.in_local_time(caution)}", err=True)


def _areas(
    shapes: str | None, names: list[str] | None, name_from: str | None, config: Path | None, products: str | None
) -> list["Area"]:
    from pqpf_core.products.areas.shapes import area_named, areas_of, read_areas

    if shapes is not None:
        areas = areas_of(shapes, name_from)
    elif (site := load_site(config, products)) and site.areas.file:
        areas = read_areas(site.areas.file, name_from=name_from or site.areas.name_from)
    else:
        raise ConfigError("give the areas as a file or as LAT,LON,RADIUS, or set areas.file")
    return [area_named(areas, name) for name in dict.fromkeys(names)] if names else areas


def _read(
    timeline: "Timeline",
    areas: list["Area"],
    start: str | None,
    end: str | None,
    notation: "Notation",
    *,
    needs_every_hour: bool,
) -> "AreaChances":
    from pqpf_core.products.areas.period import hours_asked, in_local_time, parse_time
    from pqpf_core.products.areas.reader import read_chances

    window = parse_time(start, notation, "--from"), parse_time(end, notation, "--to")
    with in_local_time(notation):
        chances = read_chances(timeline, areas, hours_asked(timeline, *window))
        if needs_every_hour:
            chances.refuse_missing_hours()
    return chances
