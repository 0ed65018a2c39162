"""One round of scoring: every stored product whose hour has been observed, and that does not count yet."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import structlog

from pqpf_core.config.schema import Config
from pqpf_core.errors import GapError, InputError, MissingInputError, NewerFormatError
from pqpf_core.field import Field
from pqpf_core.forecast import Forecast, Method
from pqpf_core.grids.grid import Grid
from pqpf_core.hours.observations import Storing
from pqpf_core.hours.observed import Observation
from pqpf_core.hours.source import Hours
from pqpf_core.models.model import Model
from pqpf_core.products.manifest import MANIFEST_PATTERN, LeadRecord, Manifest
from pqpf_core.products.product import Product
from pqpf_core.products.product_store import ProductStore
from pqpf_core.regions import with_margin
from pqpf_core.storage.aws import RefusalError
from pqpf_core.storage.source import Source
from pqpf_core.times import DAY, HOUR
from trainer.running_scores.day import Counted, Lineup, ProductSlot, ScoredDay, Sums
from trainer.running_scores.evidence import lack_of_skill, weigh
from trainer.running_scores.last_round import ROLLING_DAYS, RollingScore, Standing
from trainer.running_scores.rivals import Rivals
from trainer.running_scores.steps import Steps, read_steps
from trainer.running_scores.store import ScoreStore
from trainer.running_scores.summary import newest_hour
from trainer.running_scores.tables import gap_summary, score_rows, sums_of
from trainer.screen.findings import Findings, without_blank
from trainer.screen.screening import screen
from trainer.screen.sketch import WET_MM, Outline, Sketch
from trainer.verification.scoring import bins_on_common_points

log = structlog.get_logger()

_SCREENED_DAYS = 14
"""Before the first open day. They show how long a fault has lasted."""

_WEIGHED_DAYS = 45
_OBSERVATION_DUE = 3 * HOUR
"""Until then an absent observation is an ordinary wait, and is not listed."""


class _Published(NamedTuple):
    manifest: Manifest
    record: LeadRecord


_Products = Mapping[datetime, Mapping[ProductSlot, _Published]]
"""By valid time."""


class _Observed(NamedTuple):
    observation: Observation
    checksum: str
    outline: Outline


def score_what_fell(
    config: Config, model: Model | None, now: datetime, on_progress: Callable[[float], None] = lambda _: None
) -> Standing:
    """`model` is the network that serves, or would if it were not benched. A kill loses one hour's work at most."""
    steps = read_steps(config.state)
    hours = Hours(config)
    screened = _Round(hours, Rivals(hours, steps, model), now, on_progress).run()
    standing = _standing(ScoreStore(config.state), steps, model, screened, now)
    standing.save(config.state)
    return standing


def sums_of_forecasts(published: Forecast, rivals: Sequence[Forecast], observed: Field, model: str | None) -> Sums:
    by_method = {forecast.method: forecast for forecast in (published, *rivals)}
    methods = tuple(method for method in Method if method in by_method)
    bins, points = bins_on_common_points([by_method[method] for method in methods], observed)
    times = published.lead_hours, published.period_hours
    lineup = Lineup(*times, published.thresholds_mm, published.method, methods, model, published.simulated)
    return Sums(lineup, bins, int(np.count_nonzero(observed.reaches(WET_MM) & points)))


class _Round:
    def __init__(self, hours: Hours, rivals: Rivals, now: datetime, on_progress: Callable[[float], None]) -> None:
        config, self._on_progress = hours.config, on_progress
        self._config, self._rivals, self._now = config, rivals, now
        self._scores, self._products = ScoreStore(config.state), config.store(config.products.url)
        self._observations = hours.observations
        self._storing = Storing.WITH_KEPT_INPUTS if config.training.keep_inputs else Storing.IN_THE_CACHE
        self._valid_times: list[datetime] = []
        # Within the lookback a product can still be made, or made again.
        self._open_for = max(config.scoring.catch_up, config.service.lookback)
        self._findings: Findings | None = None
        """None until the screen has had its turn."""

    def run(self) -> Findings:
        self._scores.remove_unfinished()
        open_days = [day for day in self._scores.days() if not self._scores.is_closed(day)]
        # After a long stop, the days since the last round have not had their turn.
        unseen = [day + DAY for day in self._scores.days()[-1:]]
        first_day = min([(self._now - self._open_for).date(), *open_days, *unseen])
        kept_from = (self._now - max(self._config.retention.scores, self._config.service.lookback)).date()
        start = datetime.combine(max(first_day, kept_from), time(), UTC)
        manifests = list(self._manifests(start - self._config.precipitation.longest_lead * HOUR))
        published = self._by_valid_time(manifests, start)
        self._valid_times = sorted(published)
        for day in sorted({*open_days, *(hour.date() for hour in published)}):
            if day in open_days or not self._scores.is_closed(day):
                self._score_day(self._load(day), published)
        # The runs say when a day is over, since a clock can be ahead, and closing cannot be undone.
        newest_run = max((manifest.init_time for manifest in manifests), default=None)
        open_from = (newest_run - self._open_for).date() if newest_run else date.min
        return self._screen_and_close(first_day - _SCREENED_DAYS * DAY, open_from, published)

    def _screen_and_close(self, first_day: date, open_from: date, published: _Products) -> Findings:
        sketches = [sketch for scored in self._scores.since(first_day) for sketch in scored.sketches.values()]
        self._findings = findings = screen(self._config, sketches)
        for scored in self._scores.since(first_day):
            if any(each.blank_blocks != findings.blank_blocks(slot.key) for slot, each in scored.counted.items()):
                self._score_day(scored, published)
            before = dict(scored.faults), scored.is_closed
            scored.take(findings)
            if scored.day < open_from and not scored.is_closed:
                scored.close()
            if before != (scored.faults, scored.is_closed):
                self._save(scored)
        return findings

    def _by_valid_time(self, manifests: Sequence[Manifest], start: datetime) -> _Products:
        """Up to now."""
        found: dict[datetime, dict[ProductSlot, _Published]] = defaultdict(dict)
        for manifest in manifests:
            for record in manifest.records:
                if start <= (hour := manifest.init_time + record.lead_hours * HOUR) <= self._now:
                    found[hour][ProductSlot(hour, *record.window)] = _Published(manifest, record)
        return found

    def _manifests(self, first_run: datetime) -> Iterator[Manifest]:
        # The folder is made with the first product.
        if not (self._products.is_remote or self._scores.days() or Path(self._config.products.url).exists()):
            return
        source = Source(self._products, [MANIFEST_PATTERN])
        for file in source.between(first_run, self._now):
            try:
                yield Manifest.parse(source.read(file))
            except InputError as error:
                log.warning("a run cannot be scored", error=str(error))

    def _score_day(self, scored: ScoredDay, published: _Products) -> None:
        # A clock that was ahead has missed observations that are not due yet.
        if early := {slot for slot in scored.gaps if slot.valid_time > self._now} - scored.counted.keys():
            scored.gaps = {slot: gap for slot, gap in scored.gaps.items() if slot not in early}
            self._save(scored)
        for hour in (hour for hour in self._valid_times if hour.date() == scored.day):
            before = dict(scored.counted), dict(scored.gaps), len(scored.sketches)
            for period in sorted({slot.period_hours for slot in published[hour]}):
                of_period = {slot: each for slot, each in published[hour].items() if slot.period_hours == period}
                self._score_period(scored, hour, period, of_period)
            if before != (scored.counted, scored.gaps, len(scored.sketches)):
                self._save(scored)
            self._on_progress((self._valid_times.index(hour) + 1) / len(self._valid_times))

    def _load(self, day: date) -> ScoredDay:
        try:
            return self._scores.load(day)
        except NewerFormatError:
            raise
        except InputError as error:
            log.warning("scoring a day again", error=str(error))
            self._scores.set_aside(day)
            return ScoredDay(day)

    def _save(self, scored: ScoredDay) -> None:
        with self._config.disk.sparing_reserve():
            self._scores.save(scored)

    def _score_period(
        self, scored: ScoredDay, end: datetime, period_hours: int, products: Mapping[ProductSlot, _Published]
    ) -> None:
        """The products of the hour, or of the total, that ends then."""
        if lack := self._observations.lack(end, period_hours):
            if self._now >= end + _OBSERVATION_DUE:
                scored.gaps |= dict.fromkeys(products.keys() - scored.counted.keys(), lack)
            return
        files = self._observations.files(end, period_hours)
        versions = [file and (file.key, file.version) for file in files]
        listed = json.dumps([*versions, *self._observations.settings.corrections])
        observed_on = cache(partial(self._observed, end, period_hours))
        for slot, published in products.items():
            known = self._still_holding(scored.counted.get(slot), slot, published)
            if known and slot in scored.sketches and (known.observed_files == listed or None in files):
                continue
            try:
                product = self._product(published.record)
                if isinstance(observed := observed_on(published.record.region or product.grid), str):
                    raise GapError(observed)
                if known and known.observed_sha256 == observed.checksum:
                    scored.count(slot, known._replace(observed_files=listed))
                    if slot not in scored.sketches:
                        scored.sketches[slot] = self._sketch(slot, published, observed)
                    continue
                findings, sha256 = self._findings or Findings(), published.record.products[0].sha256
                verified = without_blank(observed.observation, findings.blank.get(slot.key)).for_verification()
                sums, gap = self._sums(product, published, verified)
                scored.count(slot, Counted(sums, sha256, observed.checksum, listed, findings.blank_blocks(slot.key)))
                scored.sketches[slot] = self._sketch(slot, published, observed)
            except (GapError, InputError, RefusalError) as error:
                gap = str(error)
            if gap:
                scored.gaps[slot] = gap
            else:
                scored.gaps.pop(slot, None)

    def _still_holding(self, known: Counted | None, slot: ProductSlot, published: _Published) -> Counted | None:
        """The product's sums, unless it needs new ones even with the same observation."""
        if known is None or known.product_sha256 != published.record.products[0].sha256:
            return None
        if self._findings and known.blank_blocks != self._findings.blank_blocks(slot.key):
            return None
        return None if self._has_found_rivals(known, published) else known

    def _has_found_rivals(self, known: Counted, published: _Published) -> bool:
        """Whether a product that was scored alone can now be compared after all."""
        return Method.REFERENCE not in known.sums.lineup.methods and bool(self._rivals.beside(*published).forecasts)

    def _observed(self, end: datetime, period_hours: int, grid: Grid) -> _Observed | str:
        """Or why it cannot be had, so that a bad file is read once for all products."""
        try:
            observation = self._observations.get(end, grid, period_hours, storing=self._storing)
        except (GapError, InputError, RefusalError) as error:
            return str(error)
        return _Observed(observation, observation.for_verification().checksum(), Outline.of_observation(observation))

    def _sketch(self, slot: ProductSlot, published: _Published, observed: _Observed) -> Sketch:
        grid = observed.observation.amounts.grid
        try:
            forecast = Outline.of_forecast(self._rivals.precipitation(*published))
        except (GapError, InputError, RefusalError):
            forecast = Outline.unknown(grid)
        return Sketch.on(grid, slot.key, forecast, observed.outline)

    def _product(self, record: LeadRecord) -> Product:
        try:
            return ProductStore(self._products).recorded(record)
        except MissingInputError:
            raise GapError("the product has gone") from None

    def _sums(self, product: Product, published: _Published, observed: Field) -> tuple[Sums, str | None]:
        rivals, weights = self._rivals.beside(*published), published.record.weights
        model = weights.model if weights else rivals.model
        forecast = with_margin(product.probabilities(), published.record.region)
        return sums_of_forecasts(forecast, rivals.forecasts, observed, model), rivals.gap


def _standing(store: ScoreStore, steps: Steps, model: Model | None, screened: Findings, now: datetime) -> Standing:
    days = list(store.recent(_WEIGHED_DAYS, now.date()))
    findings = weigh(days, steps, model.name if model else None, now.date())
    rolling = [scored for scored in days if scored.day >= now.date() - ROLLING_DAYS * DAY]
    rows = [row for row in score_rows(sums_of(rolling), by_lead=False) if row.hours == 1]
    return Standing(
        at=now,
        newest_hour=newest_hour(days),
        scores=[RollingScore.model_validate(row.model_dump()) for row in rows],
        gaps=gap_summary(rolling),
        problems=[*screened.problems, *filter(None, [lack_of_skill(days, now.date())])],
        losing=findings.losing,
        recovered=findings.recovered,
        steps_seen=len(steps.all),
    )
