"""A site's calibrations. The one whose data ends last serves, and all are kept so that replay stays exact."""

import re
from pathlib import Path

from pqpf_core.errors import ConfigError
from pqpf_core.models.calibration import Calibration, CalibrationFile, open_calibration
from pqpf_core.state_folder import StateFolder

_NAME = re.compile(r"\d{8}T\d\dZ-fitted-\d{8}T\d{6}Z")


class CalibrationStore:
    """A name gives the end of the data and then the time of the fit, so the names alone put them in order."""

    def __init__(self, state: Path) -> None:
        self.folder = StateFolder(state).calibrations

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.json"

    def names(self) -> list[str]:
        """Oldest first."""
        return sorted(path.stem for path in self.folder.glob("*.json") if _NAME.fullmatch(path.stem))

    def open(self, name: str) -> CalibrationFile:
        return open_calibration(self.path(name))

    def newest(self) -> CalibrationFile | None:
        names = self.names()
        return self.open(names[-1]) if names else None

    def add(self, calibration: Calibration) -> CalibrationFile:
        assert calibration.created is not None
        name = f"{calibration.data_end:%Y%m%dT%H}Z-fitted-{calibration.created:%Y%m%dT%H%M%S}Z"
        if self.path(name).exists():
            raise ConfigError(f"{self.path(name)}: exists, and calibrations never change; calibrate again")
        calibration.save(self.path(name))
        return self.open(name)
