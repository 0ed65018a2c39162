"""The faults of observed hours, kept so that an hour stays out when the days that showed it up are no longer read."""

import hashlib
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from pqpf_core.config.schema import Config
from pqpf_core.errors import NoRoomError
from pqpf_core.storage.arrays_on_disk import encode_arrays, load_arrays, save_encoded
from pqpf_core.times import hours_up_to
from trainer.screen.findings import Fault, Flaws


class Memory:
    """`YYYYMMDD/HH.DIGEST.npz`. The digest is of the amounts and of the model's feed, so a correction starts afresh."""

    def __init__(self, config: Config) -> None:
        self._config, feed = config, config.precipitation
        self._feed = feed.pattern, feed.field

    def recall(self, valid_time: datetime, checksum: str, blocks: tuple[int, ...]) -> Flaws | None:
        if (found := load_arrays(self._path(valid_time, checksum, blocks))) is None:
            return None
        about, arrays = found
        return Flaws(frozenset(map(Fault, about["faults"])), arrays["blank"] > 0)

    def had_dry_radar_before(self, valid_time: datetime, checksum: str, blocks: tuple[int, ...]) -> bool:
        """Within a day, with these very amounts. The spell then began before the hours that are at hand."""
        earlier = (self.recall(time, checksum, blocks) for time in hours_up_to(valid_time, 24))
        return any(hour and Fault.DRY_RADAR in hour.faults for hour in earlier)

    def note(self, valid_time: datetime, checksum: str, hour: Flaws) -> None:
        encoded = encode_arrays({"faults": sorted(hour.faults)}, {"blank": hour.blank})
        # Without room, the next screening finds it again.
        with suppress(NoRoomError), self._config.disk.sparing_reserve():
            save_encoded(self._path(valid_time, checksum, hour.blank.shape), encoded)

    def _path(self, valid_time: datetime, checksum: str, blocks: tuple[int, ...]) -> Path:
        digest = hashlib.sha256(repr((checksum, blocks, self._feed)).encode()).hexdigest()[:12]
        return self._config.paths.faulty_hours / f"{valid_time:%Y%m%d/%H}.{digest}.npz"
