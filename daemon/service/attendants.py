"""What runs beside the forecasts while the service is live."""

from collections.abc import Sequence
from contextlib import ExitStack

from daemon.monitoring.endpoint import Endpoint
from daemon.monitoring.pulse import Pulse
from daemon.monitoring.systemd import Systemd
from daemon.service.calibrator import Calibrator
from daemon.service.catalogue import Catalogue
from daemon.service.ledger import Window
from daemon.service.planner import Plan
from daemon.service.retention import Sweeper
from daemon.service.retrainer import Retrainer
from daemon.service.shared import Shared
from daemon.service.trouble import Trouble
from daemon.watching.folder_events import folder_events
from daemon.watching.observations import ObservationWatcher
from daemon.watching.queue_events import QueueListener
from daemon.watching.watcher import Watcher
from pqpf_core.errors import NoRoomError


class Attendants:
    """Events, calibration, retraining, retention and monitoring."""

    def __init__(self, shared: Shared, watchers: Sequence[Watcher], catalogue: Catalogue) -> None:
        config, self._shared = shared.config, shared
        self._systemd = Systemd()
        self._pulse = Pulse(shared, catalogue, self._systemd)
        self._endpoint = Endpoint(config, shared.metrics)
        self._folders = [
            watcher for watcher in watchers if config.service.events and not watcher.source.store.is_remote
        ]
        self._queues = [QueueListener(url, watchers, shared) for url in config.service.queue]
        self._retrainer = Retrainer(config, shared.ledger, lambda: shared.metrics.count_failure("training"))
        self._calibrator = Calibrator(shared)
        self._sweeper = Sweeper(shared)
        self._observations = ObservationWatcher(shared)
        self._disk_trouble = Trouble("count on room for forecasts")
        self._stack = ExitStack()

    @property
    def longest_pause_seconds(self) -> float:
        return self._systemd.ping_seconds

    def start(self) -> None:
        """Ready means that the service is up, not that it has caught up: a backlog can take hours."""
        self._stack.callback(self._calibrator.close)
        self._stack.callback(self._retrainer.close)
        self._stack.callback(self._endpoint.close)
        self._endpoint.advance()
        for watcher in self._folders:
            self._stack.enter_context(folder_events(watcher))
        for queue in self._queues:
            self._stack.callback(queue.close)
            queue.start()
        self._systemd.ready()

    def advance(self) -> None:
        self._endpoint.advance()
        self._calibrator.advance(self._shared.clock())
        self._retrainer.advance(self._shared.clock())
        self._sweeper.advance()
        self._observations.advance()

    def report(self, window: Window, plan: Plan | None, problems: Sequence[str]) -> None:
        self._look_at_disk()
        troubles = (
            self._disk_trouble,
            self._endpoint.trouble,
            self._sweeper.trouble,
            *(queue.trouble for queue in self._queues),
        )
        self._pulse.take(window, plan, [*problems, *filter(None, (trouble.problem for trouble in troubles))])

    def close(self) -> None:
        self._systemd.stopping()
        self._stack.close()

    def _look_at_disk(self) -> None:
        disk = self._shared.config.disk
        self._shared.metrics.free_bytes = disk.free_bytes()
        if shortage := disk.shortage():
            self._disk_trouble.occur(NoRoomError(shortage))
        else:
            self._disk_trouble.clear()
