"""The feeds that the service watches, by the names that the ledger knows them by, and the runs that matter in them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from daemon.state.records import Feed
from pqpf_core.config.feeds import DeclaredPredictor, RunFeedSettings
from pqpf_core.config.schema import Config
from pqpf_core.hours.predictor_kinds import feed_of, reach_back
from pqpf_core.inputs.cycles import MAX_CYCLE_AGE


@dataclass(frozen=True)
class RunRange:
    """The run times that the service is working on, both ends included."""

    first: datetime
    last: datetime
    reach_back: timedelta = timedelta()
    """How much earlier the runs of their predictors can be."""

    def with_predictors_of(self, config: Config) -> Self:
        return type(self)(self.first, self.last, reach_back(config.predictors, config.precipitation))

    def of(self, feed: str) -> tuple[datetime, datetime]:
        """The run times of a feed's files that can matter."""
        return self.first - (MAX_CYCLE_AGE if feed == Feed.HUMIDITY else self.reach_back), self.last


def watched_feeds(config: Config) -> dict[str, RunFeedSettings]:
    """The precipitation comes first."""
    feeds: dict[str, RunFeedSettings] = {Feed.PRECIPITATION: config.precipitation}
    if config.humidity:
        feeds[Feed.HUMIDITY] = config.humidity
    return feeds | {feed_name(config, each): feed_of(each, config.precipitation) for each in config.predictors}


def feed_name(config: Config, declared: DeclaredPredictor) -> str:
    """Another model's feed is named for the first predictor that reads it."""
    own = config.precipitation
    if (feed := feed_of(declared, own)) == own:
        return Feed.PRECIPITATION
    return next(f"predictor {each.name!r}" for each in config.predictors if feed_of(each, own) == feed)


def is_of_a_predictor(feed: str) -> bool:
    return feed not in tuple(Feed)
