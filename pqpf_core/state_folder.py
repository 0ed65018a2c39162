"""Where everything lies in a site's `state` folder. These paths are part of the stored formats."""

from pathlib import Path


class StateFolder:
    """Only names: nothing is created or read."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.ledger = root / "ledger.sqlite"
        self.ledger_log = root / "ledger.sqlite-wal"
        self.ledger_log_index = root / "ledger.sqlite-shm"
        self.outbox = root / "outbox"
        self.set_aside_messages = root / "set-aside"

        self.service_lock = root / "service.lock"
        self.training_lock = root / "training.lock"
        self.calibration_lock = root / "calibration.lock"
        self.steps_lock = root / "steps.lock"

        self.unpacked_backup = root / "restore" / "unpacked"
        self.unfinished_restore = root / "restore" / "unfinished"
        self.replaced_by_restores = root / "restore" / "replaced"

        self.models = root / "models"
        self.calibrations = root / "calibrations"
        self.last_calibration = self.calibrations / "last.json"

        self.training = root / "training"
        self.last_training = self.training / "last.json"
        self.training_gaps = self.training / "gaps.csv"
        self.trial_gaps = self.training / "gaps-of-trial.csv"

        # The latest report, with its tables beside it.
        self.verification = root / "verification"
        self.latest_report = self.verification / "report.html"

        self.scored_days = root / "scores" / "days"
        self.standing = root / "scores" / "standing.json"
        self.steps = root / "scores" / "steps.json"

        # Unlike the caches, these may be the only copy.
        self.kept_inputs = root / "archive"
        self.faulty_hours = root / "faulty-hours"

        self.cached_cases = root / "cache" / "cases"
        self.cached_observations = root / "cache" / "observations"
        self.cached_downloads = root / "cache" / "downloads"
        # Only an earlier release wrote here. What it left expires.
        self.cached_forecasts = root / "cache" / "forecasts"
        self.cached_samples = root / "cache" / "samples"
        self.compiled_engines = root / "cache" / "engines"

    def ledger_before_migration(self, schema_version: int) -> Path:
        return self.root / f"ledger.v{schema_version}.sqlite"

    @property
    def backed_up(self) -> tuple[Path, ...]:
        """What cannot be remade. Each comes before whatever it names, so a copy in this order lacks nothing."""
        return (
            self.ledger,
            self.standing,
            self.steps,
            self.scored_days,
            self.faulty_hours,
            self.training,
            self.models,
            self.calibrations,
            # Their hours may have left the feeds.
            self.cached_samples,
            self.kept_inputs,
            self.verification,
            self.set_aside_messages,
        )

    @property
    def not_backed_up(self) -> tuple[Path, ...]:
        """What is remade when it is missing, or means nothing in another place."""
        return (
            self.ledger_log,
            self.ledger_log_index,
            self.outbox,
            self.service_lock,
            self.training_lock,
            self.calibration_lock,
            self.steps_lock,
            self.unpacked_backup,
            self.unfinished_restore,
            self.replaced_by_restores,
            self.cached_cases,
            self.cached_observations,
            self.cached_downloads,
            self.cached_forecasts,
            self.compiled_engines,
        )
