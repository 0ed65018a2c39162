"""For `pqpf check`: whether the bounds suit the model's grid, and what was fitted or stored before they changed."""

from contextlib import suppress

from daemon.checks.feeds import CaveatError
from daemon.state.serving import configured_model
from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.grids.grid import Grid
from pqpf_core.grids.regions import RegionGrid
from pqpf_core.hours.case_files import CaseFiles
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.regions import other_region, shortfall


def check_region(config: Config, grid: Grid | None) -> str:
    """`grid` is the one that forecasts are made on, if a forecast could be read."""
    bounds = config.domain.bounds
    if caveats := list(filter(None, [shortfall(grid), CaseFiles(config).unused_warning(), *_fitted_elsewhere(config)])):
        raise CaveatError("; ".join(caveats))
    if not isinstance(grid, RegionGrid):
        return f"{bounds}; there is no forecast grid to compare them with" if bounds else "the model's whole grid"
    share = grid.ny * grid.nx / (grid.model_grid.ny * grid.model_grid.nx)
    return f"products of {grid.part(grid.published)}, made from {share:.0%} of the model's points"


def _fitted_elsewhere(config: Config) -> list[str]:
    found, bounds = [], config.domain.bounds
    # A model that cannot be read fails a check of its own.
    with suppress(PqpfError):
        file = CalibrationStore(config.state).newest()
        if file and (elsewhere := other_region(file.calibration.region, bounds)):
            found.append(f"the calibration was fitted {elsewhere}, so run `pqpf calibrate`")
    with suppress(PqpfError):
        model = configured_model(config)
        if model and (elsewhere := other_region(next(iter(model.files.values())).region, bounds)):
            found.append(f"{model.name} was trained {elsewhere}, so run `pqpf train`")
    return found
