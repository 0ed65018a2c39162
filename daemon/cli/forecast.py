"""`pqpf forecast`: one product from files, without a configured service."""

import math
import re
from datetime import datetime
from pathlib import Path
from typing import Annotated

import structlog
import typer
from typer import Option

from daemon.cli.options import hour_option, lead_option
from pqpf_core.engines import EngineName
from pqpf_core.errors import ConfigError, InputError, PreviousLeadNeededError
from pqpf_core.formats.selectors import PRECIPITATION, Accumulation, Selector, Sum, Variable, adjusted

log = structlog.get_logger()

_OPTIONS_FOR_KEYS = {
    "`accumulation`": "--accumulation",
    "`scale`": "--scale",
    "`field`": "--field",
    "which run": "--run",
    "which lead": "--lead",
}
"""The readers' advice speaks of the configuration, which this command does not have."""


def forecast(
    precipitation: Annotated[Path, Option(metavar="FILE", help="The model's precipitation, as GRIB or NetCDF.")],
    out: Annotated[Path, Option(metavar="FILE", help="The GRIB2 product to write.")],
    terrain: Annotated[Path | None, Option(metavar="FILE", help="Terrain height, as GRIB or NetCDF.")] = None,
    humidity: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Column humidity; give two to interpolate in time.")
    ] = None,
    weights: Annotated[Path | None, Option(metavar="PATH", help="A weights file, or a folder of them.")] = None,
    calibration: Annotated[Path | None, Option(metavar="FILE", help="A file from `pqpf calibrate`.")] = None,
    engine: Annotated[EngineName, Option(help="How to run the network.")] = "auto",
    previous: Annotated[Path | None, Option(metavar="FILE", help="The lead before, for longer totals.")] = None,
    lead: Annotated[int | None, lead_option(help="Which hour, if the file has several.")] = None,
    run: Annotated[datetime | None, hour_option("The run, if the file does not say.")] = None,
    field: Annotated[
        str | None, Option(metavar="0/1/8|NAME", help="The precipitation's GRIB numbers or variable; add up with +.")
    ] = None,
    scale: Annotated[float | None, Option(help="Multiplies the precipitation into mm.")] = None,
    accumulation: Annotated[Accumulation | None, Option(help="Its period, if the file does not say.")] = None,
) -> None:
    """Make one product from files.

    It is the network with weights and humidity, else the regression with a calibration, else the smoothed reference.
    """
    from pqpf_core.inference.best_method import BestMethod
    from pqpf_core.inference.choice import choose, is_routine
    from pqpf_core.inputs.humidity import read_humidity
    from pqpf_core.inputs.names import check_conventional_name
    from pqpf_core.inputs.precipitation import read_precipitation
    from pqpf_core.inputs.terrain import read_terrain
    from pqpf_core.models.calibration import load_calibration
    from pqpf_core.models.model import open_model
    from pqpf_core.products.writing.grib import write_product

    inputs = filter(None, [precipitation, terrain, previous, weights, calibration, *(humidity or [])])
    if out.resolve() in {path.resolve() for path in inputs}:
        raise ConfigError(f"{out}: is also an input; give --out another name")
    if weights and humidity and terrain is None:
        raise ConfigError("the network needs --terrain")
    model = open_model(weights) if weights else None
    regression = load_calibration(calibration) if calibration else None
    if scale is not None and not 0 < scale < math.inf:
        raise ConfigError(f"--scale {scale:g}: must be a positive number")
    selectors = adjusted([_parse_field(field)] if field else PRECIPITATION, scale, accumulation)
    try:
        hour = read_precipitation(precipitation, previous=previous, init_time=run, lead_hours=lead, selectors=selectors)
    except PreviousLeadNeededError as error:
        raise InputError(error.name, f"{error.cause}; give it as --previous") from None
    except InputError as error:
        for key, options in _OPTIONS_FOR_KEYS.items():
            if key in error.cause:
                raise InputError(error.name, f"{error.cause} (for this command: {options})") from None
        raise
    check_conventional_name(hour)
    moisture = read_humidity(humidity, hour.valid_time) if humidity else None
    relief = read_terrain(terrain, hour.grid) if terrain else None
    choice = choose(model=model, calibration=regression, has_humidity=moisture is not None)
    best_method = BestMethod(engine, keep_mixture=False)
    made = best_method(choice.method, hour, terrain=relief, humidity=moisture, model=model, calibration=regression)
    write_product(made, out)

    for note in made.notes:
        log.warning(note)
    if made.predictors_left_out:
        log.warning(
            "made without the further predictors, which only a site reads", names=list(made.predictors_left_out)
        )
    (log.info if is_routine(choice.method, choice.reason) else log.warning)(
        "written",
        run=made.init_time,
        lead=made.lead_hours,
        method=made.method.value,
        reason=choice.explanation,
        simulated=made.simulated or None,
        file=str(out),
    )
    typer.echo(out)


def _parse_field(text: str) -> Sum:
    parts: list[Selector | Variable] = []
    for part in map(str.strip, text.split("+")):
        if re.fullmatch(r"\d{1,3}/\d{1,3}/\d{1,3}", part):
            discipline, category, number = map(int, part.split("/"))
            parts.append(Selector(discipline, category, number))
        elif part and "/" not in part:
            parts.append(Variable(part))
        else:
            raise ConfigError(f"--field {text}: give GRIB numbers such as 0/1/8, or a variable's name")
    if len({type(part) for part in parts}) > 1:
        raise ConfigError(f"--field {text}: give either GRIB numbers or names, but not both")
    return Sum(tuple(parts))
