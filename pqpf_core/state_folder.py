"""Where everything lies in a site's `state` folder. These paths are part of the stored formats."""

from pathlib import Path


class StateFolder:
    """Only names: nothing is created or read."""

    def __init__(self, root: Path) -> None:
        self.ledger = root / "ledger.sqlite"
        self.outbox = root / "outbox"
        self.set_aside_messages = root / "set-aside"

        self.service_lock = root / "service.lock"
        self.training_lock = root / "training.lock"
        self.calibration_lock = root / "calibration.lock"
        self.steps_lock = root / "steps.lock"

        self.models = root / "models"
        self.calibrations = root / "calibrations"
        self.last_calibration = self.calibrations / "last.json"

        self.training = root / "training"
        self.last_training = self.training / "last.json"
        self.training_gaps = self.training / "gaps.csv"
        self.latest_report = root / "verification" / "report.html"

        self.scored_days = root / "scores" / "days"
        self.standing = root / "scores" / "standing.json"
        self.steps = root / "scores" / "steps.json"

        # Unlike the caches, these may be the only copy.
        self.kept_inputs = root / "archive"

        self.cached_cases = root / "cache" / "cases"
        self.cached_observations = root / "cache" / "observations"
        self.cached_downloads = root / "cache" / "downloads"
        # Only an earlier release wrote here. What it left expires.
        self.cached_forecasts = root / "cache" / "forecasts"
        self.cached_samples = root / "cache" / "samples"
        self.compiled_engines = root / "cache" / "engines"
