"""A site's calibrations. For each period the one whose data ends last serves, and all are kept for replay."""

import re
from datetime import datetime, timedelta
from pathlib import Path

from pqpf_core.models.calibration import Calibration, CalibrationFile, open_calibration
from pqpf_core.state_folder import StateFolder
from pqpf_core.windows import period_suffix

_NAME = r"\d{8}T\d\dZ-fitted-\d{8}T\d{6}Z"


class CalibrationStore:
    """A name gives the end of the data and then the time of the fit, so the names alone put them in order."""

    def __init__(self, state: Path) -> None:
        self.folder = StateFolder(state).calibrations

    def path(self, name: str) -> Path:
        return self.folder / f"{name}.json"

    def names(self, period_hours: int = 1) -> list[str]:
        """Oldest first."""
        name = re.compile(_NAME + re.escape(period_suffix(period_hours)))
        return sorted(path.stem for path in self.folder.glob("*.json") if name.fullmatch(path.stem))

    def open(self, name: str) -> CalibrationFile:
        return open_calibration(self.path(name))

    def newest(self, period_hours: int = 1) -> CalibrationFile | None:
        names = self.names(period_hours)
        return self.open(names[-1]) if names else None

    def add(self, calibration: Calibration) -> CalibrationFile:
        """Calibrations never change. Its name sorts after all others with the same end, whatever the clock has done."""
        assert calibration.created is not None
        fitted, end = calibration.created, f"{calibration.data_end:%Y%m%dT%H}Z-fitted-"
        if earlier := [name.removeprefix(end) for name in self.names(calibration.period_hours) if name.startswith(end)]:
            fitted = max(fitted, datetime.fromisoformat(earlier[-1].partition("Z")[0] + "Z") + timedelta(seconds=1))
        name = f"{end}{fitted:%Y%m%dT%H%M%S}Z{period_suffix(calibration.period_hours)}"
        calibration.save(self.path(name))
        return self.open(name)
