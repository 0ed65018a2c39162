"""Which products make an answer: those of one run, or for each coming window that of the newest run to have it."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Final, Literal, TypeAlias

from cachetools import LRUCache

from pqpf_core.errors import MissingInputError, NoFolderError
from pqpf_core.products.manifest import manifest_key
from pqpf_core.products.product_store import ProductStore
from pqpf_core.products.reading.run import Lead, LeftOut, PublishedRun, describe_product, find_run
from pqpf_core.times import DAY, HOUR, MAX_LEAD_HOURS, USUAL_LEAD_HOURS, format_time, hours_between, utc_now
from pqpf_core.windows import LONGEST_STRIDE_HOURS, describe_leads

CURRENT: Final = "current"
RunChoice: TypeAlias = datetime | Literal["current"]

_USUAL_RUN_EVERY = 6
_DELIVERY_HOURS = 4
"""From a run's time until its products are out, at most."""

_OPEN_RUNS = 128


@dataclass(frozen=True)
class Cautions:
    """What the reader of an answer must know, as sentences."""

    partial: tuple[str, ...] = ()
    old: tuple[str, ...] = ()
    untested: tuple[str, ...] = ()

    @property
    def sentences(self) -> tuple[str, ...]:
        return *self.old, *self.partial, *self.untested

    def to_document(self) -> dict[str, object]:
        return {"partial": bool(self.partial), "old": bool(self.old), "cautions": list(self.sentences)}


@dataclass(frozen=True, kw_only=True)
class Timeline:
    init_time: datetime
    """Of the run, or of the newest run that the current forecast draws on."""
    period_hours: int
    leads: list[Lead]
    """In order of valid time. Only the current forecast may have none."""
    withdrawn: list[LeftOut]
    cautions: Cautions
    made_at: datetime
    is_current: bool = False
    runs_before: dict[datetime, Lead] = field(default_factory=dict)
    """By valid time: the same window from the next newest run, which shows the change and stands in for a bad file."""

    def left_out(self, lead: Lead, reason: str) -> LeftOut:
        """Where the runs differ, a lead alone would not say which product is meant."""
        run = f"of run {format_time(lead.key.init_time)}, " if self.is_current else ""
        return LeftOut(lead.key.lead_hours, run + reason)

    def refuse_if_empty(self) -> None:
        if not self.leads:
            raise MissingInputError("the current forecast", " ".join(["is empty.", *self.cautions.sentences]))


class Timelines:
    """Of one store of products. A run is opened again only when its manifest has changed."""

    def __init__(
        self,
        product_store: ProductStore,
        *,
        run_every: int = _USUAL_RUN_EVERY,
        longest_lead: int | None = None,
        is_current_the_default: bool = False,
        clock: Callable[[], datetime] = utc_now,
    ) -> None:
        """Without the site's `longest_lead`, a day's runs show it."""
        self._longest_lead = longest_lead
        self._product_store, self._store, self._clock = product_store, product_store.store, clock
        self._run_every, self._is_current_the_default = run_every, is_current_the_default
        self._opened: LRUCache[tuple[datetime, int], tuple[str, PublishedRun]] = LRUCache(_OPEN_RUNS)
        """By run and period, each with the version of its manifest."""
        self._lock = threading.Lock()

    def default(self) -> RunChoice:
        return CURRENT if self._is_current_the_default else self._product_store.default_run(self._clock())

    def of(self, run: RunChoice, period_hours: int = 1) -> Timeline:
        """Raises `MissingInputError` if there is no such run, or no run at all."""
        try:
            newest = next(iter(self._product_store.recent_runs(1)), None)
            if run != CURRENT:
                return self._of_one_run(run, period_hours, newest)
        except NoFolderError:
            newest = None
        if newest is None:
            raise MissingInputError(self._store.name(""), "has no products yet")
        return self._current(period_hours, newest)

    def _of_one_run(self, init_time: datetime, period_hours: int, newest: datetime | None) -> Timeline:
        run = self._open(init_time, period_hours) or find_run(self._store, init_time, period_hours)
        return Timeline(
            init_time=init_time,
            period_hours=period_hours,
            leads=run.leads,
            withdrawn=run.withdrawn,
            made_at=self._clock(),
            cautions=cautions_for_run(run, self._clock(), newest=newest, run_every=self._run_every),
        )

    def _current(self, period_hours: int, newest: datetime) -> Timeline:
        now = self._clock()
        by_valid_time: dict[datetime, list[Lead]] = defaultdict(list)
        withdrawn, has_a_whole_run = [], False
        longest_lead = self._longest_lead or USUAL_LEAD_HOURS
        for init_time in reversed(hours_between(max(now, newest) - MAX_LEAD_HOURS * HOUR, newest)):
            ends = _window_ends(now, init_time + longest_lead * HOUR, period_hours)
            is_longest_known = self._longest_lead or init_time <= newest - DAY
            if is_longest_known and all(len(by_valid_time.get(end, ())) >= 2 for end in ends):
                # Neither this run nor any older one could add anything.
                break
            with suppress(MissingInputError):
                if run := self._open(init_time, period_hours):
                    longest_lead = max(longest_lead, run.leads[-1].key.lead_hours)
                    has_a_whole_run |= not run.missing_leads
                    for lead_hours, reason in run.withdrawn:
                        if (end := init_time + lead_hours * HOUR) > now and end not in by_valid_time:
                            withdrawn.append(LeftOut(lead_hours, f"of run {format_time(init_time)}, {reason}"))
                    for lead in _listed_in_manifest(run):
                        if lead.key.valid_time > now:
                            by_valid_time[lead.key.valid_time].append(lead)

        leads = [by_valid_time[end][0] for end in sorted(by_valid_time)]
        init_time = max((lead.key.init_time for lead in leads), default=newest)
        # A total needs all its hours in one run, so the newest runs may rightly have none.
        aged = newest if period_hours > 1 else init_time
        return Timeline(
            init_time=init_time,
            period_hours=period_hours,
            leads=leads,
            withdrawn=withdrawn,
            made_at=now,
            cautions=Cautions(
                partial=tuple(_lacks_of_current(leads, now, period_hours, has_a_whole_run=has_a_whole_run)),
                old=tuple(_age(aged, now, self._run_every)) + _all_past(leads, period_hours),
                untested=beyond_the_fit(leads),
            ),
            is_current=True,
            runs_before={end: found[1] for end, found in by_valid_time.items() if len(found) > 1},
        )

    def _open(self, init_time: datetime, period_hours: int) -> PublishedRun | None:
        """None for a run without a manifest."""
        if (manifest := self._store.stat(manifest_key(init_time))) is None:
            return None
        with self._lock:
            version, run = self._opened.get((init_time, period_hours), (None, None))
        if run is None or version != manifest.version:
            run = find_run(self._store, init_time, period_hours)
            with self._lock:
                self._opened[init_time, period_hours] = manifest.version, run
        return run


def _listed_in_manifest(run: PublishedRun) -> list[Lead]:
    """A product is stored a moment before its manifest, which alone knows its shards and what is unproven.

    If the manifest cannot be read, the files speak for themselves.
    """
    return [lead for lead in run.leads if lead.record] or run.leads


def cautions_for_run(
    run: PublishedRun, now: datetime, *, newest: datetime | None = None, run_every: int = _USUAL_RUN_EVERY
) -> Cautions:
    init_time = run.leads[0].key.init_time
    old = list(_age(init_time, now, run_every))
    if newest and newest > init_time:
        old.append(f"There is a newer run, of {format_time(newest)}.")
    lacking = describe_leads(run.missing_leads)
    partial = (f"No product at {lacking} h.",) if lacking else ()
    return Cautions(partial=partial, old=tuple(old), untested=beyond_the_fit(run.leads))


def beyond_the_fit(leads: Iterable[Lead]) -> tuple[str, ...]:
    """A sentence, if any of the leads is longer than those that its method was fitted on."""
    if not (beyond := [(lead.key, lead.record) for lead in leads if lead.record and lead.record.fitted_up_to_hours]):
        return ()
    first, record = beyond[0]
    product, more = describe_product(first.period_hours), f" and {len(beyond) - 1} more" if beyond[1:] else ""
    return (
        f"The {record.method} was fitted up to +{record.fitted_up_to_hours} h, and is untested for "
        f"the {product} ending {format_time(first.valid_time)}{more}.",
    )


def _age(init_time: datetime, now: datetime, run_every: int) -> Iterator[str]:
    """One missed run is no cause for alarm."""
    if now - init_time > (2 * run_every + _DELIVERY_HOURS) * HOUR:
        yield f"This forecast is old: its run is of {format_time(init_time)}."


def _all_past(leads: Sequence[Lead], period_hours: int) -> tuple[str, ...]:
    return () if leads else (f"No {describe_product(period_hours)} ends after now.",)


def _lacks_of_current(
    leads: Sequence[Lead], now: datetime, period_hours: int, *, has_a_whole_run: bool
) -> Iterator[str]:
    if not leads:
        return
    published = [lead.key.valid_time for lead in leads]
    # A total that began before the oldest of these runs cannot be expected.
    earliest = min(lead.key.init_time for lead in leads) + period_hours * HOUR
    expected = (end for end in _window_ends(now, published[-1], period_hours) if period_hours == 1 or end >= earliest)
    if absent := [end for end in expected if end not in published]:
        more = f" and {len(absent) - 1} more" if absent[1:] else ""
        yield f"No run has the {describe_product(period_hours)} ending {format_time(absent[0])}{more}."
    if not has_a_whole_run:
        yield "No run of the current forecast is complete yet."


def _window_ends(now: datetime, last: datetime, period_hours: int) -> list[datetime]:
    """After now, and up to the last."""
    return [end for end in hours_between(now, last, every=min(period_hours, LONGEST_STRIDE_HOURS)) if end > now]
