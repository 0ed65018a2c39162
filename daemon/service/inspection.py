"""An inspector for every feed, for the list of problems of a service or of `pqpf run --once`."""

from collections.abc import Sequence

from daemon.context import ServiceContext
from daemon.monitoring.health_reporter import FeedInspector
from daemon.state.serving import ServingModels
from daemon.watching.freshness import RunFeedInspector
from daemon.watching.observations import ObservationWatcher
from daemon.watching.watcher import Watcher


def feed_inspectors(
    watchers: Sequence[Watcher], context: ServiceContext, serving: ServingModels
) -> list[FeedInspector]:
    inspectors: list[FeedInspector] = [RunFeedInspector(watcher, context, serving) for watcher in watchers]
    if context.config.observations:
        inspectors.append(ObservationWatcher(context))
    return inspectors
