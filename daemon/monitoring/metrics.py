"""Prometheus metrics. docs/alerts.md explains each."""

import time
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from daemon.context import FailureKind
from daemon.monitoring.health import Gauges, Health, ScoringGauges
from daemon.problems import STALLED_SECONDS, STARTING, Problem, hung_service
from pqpf_core.forecast import Method
from pqpf_core.inference.choice import Reason
from pqpf_core.products.manifest import LeadRecord

_FALLBACK_LABELS: dict[Reason, str] = {
    reason: reason.name.lower() for reason in Reason if reason is not Reason.NO_CALIBRATION
}
"""Only hours are counted, and only a total is said to lack a calibration."""

_LATENCY_SECONDS = (1, 2, 5, 10, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200)


class Metrics(Collector):
    """The loop sets `health` and calls `beat`. Ages grow even while it hangs."""

    def __init__(self, clock: Callable[[], datetime]) -> None:
        disable_created_metrics()
        self._clock, self._beat_at = clock, time.monotonic()
        self.health = Health([Problem(text=STARTING, since=clock())])
        self.registry = CollectorRegistry()
        self._products = self._counter("products", "Products published", "method", *Method)
        self._totals = self._counter("totals", "Totals published", "method", *list(Method)[1:])
        self._fallbacks = self._counter(
            "fallbacks", "Products not by the network", "reason", *_FALLBACK_LABELS.values()
        )
        self._failures = self._counter("failures", "Failed tries", "kind", *get_args(FailureKind))
        self._latency = Histogram(
            "pqpf_publication_latency_seconds",
            "From seeing a lead's precipitation to storing its first product",
            buckets=_LATENCY_SECONDS,
            registry=self.registry,
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def _counter(self, name: str, about: str, label: str, *values: str) -> Counter:
        counter = Counter(f"pqpf_{name}", about, [label], registry=self.registry)
        for value in values:
            # Prometheus sees no increase in a series that first appears at 1.
            counter.labels(value)
        return counter

    def beat(self) -> None:
        self._beat_at = time.monotonic()

    def count_failure(self, kind: FailureKind) -> None:
        self._failures.labels(kind).inc()

    def count_product(self, record: LeadRecord, latency: timedelta | None) -> None:
        if record.window.is_total:
            self._totals.labels(record.method).inc()
            return
        self._products.labels(record.method).inc()
        if reason := Reason.of(record.reason):
            self._fallbacks.labels(_FALLBACK_LABELS[reason]).inc()
        if latency is not None:
            self._latency.observe(latency.total_seconds())

    @property
    def is_stalled(self) -> bool:
        return self._loop_age_seconds() > STALLED_SECONDS

    def problems(self) -> list[Problem]:
        """Those that the loop last reported, and its own hang, which it cannot."""
        hang = [hung_service(self._loop_age_seconds(), self._clock())] if self.is_stalled else []
        return [*self.health.problems, *hang]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        health, problems, now = self.health, self.problems(), self._clock()

        def age(then: datetime) -> float:
            return max((now - then).total_seconds(), 0)

        yield _gauge("loop_age_seconds", "Since the planner's loop last turned", self._loop_age_seconds())
        yield _gauge("problems", "Lasting faults, which /health lists", len(problems))
        ages = {problem.name: age(problem.since) for problem in problems}
        yield _gauges("problem_age_seconds", "Since each of those problems began", "problem", ages)
        standby = {health.standby_for or "": float(health.standby_for is not None)}
        yield _gauges("standby", "Whether the service waits for another writer", "standby_for", standby)
        if health.free_bytes is not None:
            yield _gauge("state_free_bytes", "Free on the state's disk", health.free_bytes)
        if health.gauges:
            yield from _work_gauges(health.gauges, age)

    def _loop_age_seconds(self) -> float:
        return time.monotonic() - self._beat_at


def _work_gauges(gauges: Gauges, age: Callable[[datetime], float]) -> Iterator[GaugeMetricFamily]:
    arrivals = {feed: age(then) for feed, then in gauges.arrived_at.items()}
    yield _gauges("input_age_seconds", "Since the newest usable file arrived", "feed", arrivals)
    intervals = {feed: interval.total_seconds() for feed, interval in gauges.run_intervals.items()}
    yield _gauges("run_interval_seconds", "Between the feed's runs, from its run_every", "feed", intervals)
    yield _gauges("backlog_leads", "Leads that have arrived and are not done", "state", dict(gauges.backlog))
    yield _gauge("product_age_seconds", "Since the newest product was stored", age(gauges.published_at))
    yield _gauge("complete_run_age_seconds", "Since the newest complete run's time", age(gauges.complete_run))
    longest_wait = age(gauges.waiting_since) if gauges.waiting_since else 0
    yield _gauge("longest_wait_seconds", "Of a lead for its first product", longest_wait)
    yield _gauge("model_serving", "Whether there are weights", gauges.model_data_end is not None)
    if gauges.model_data_end:
        yield _gauge("model_age_seconds", "Since the serving model's data ended", age(gauges.model_data_end))
    yield _gauge("calibration_serving", "Whether there is a calibration", gauges.calibrated_until is not None)
    if gauges.calibrated_until:
        yield _gauge("calibration_age_seconds", "Since the calibration's data ended", age(gauges.calibrated_until))
    if gauges.scoring:
        yield _gauge("scored_age_seconds", "Since the newest scored hour", age(gauges.scoring.newest_hour))
        yield from _skill_gauges(gauges.scoring)


def _skill_gauges(scoring: ScoringGauges) -> Iterator[GaugeMetricFamily]:
    methods = Method.NETWORK, Method.REGRESSION
    benched = {method.value: float(method in scoring.benched) for method in methods}
    lost = {method.value: float(method in {*scoring.losing, *scoring.benched}) for method in methods}
    yield _gauges("skill_lost", "Whether the method has been worse than its fallback", "method", lost)
    yield _gauges("benched", "Whether new runs do without the method", "method", benched)
    labels = ["method", "threshold"]
    skill = GaugeMetricFamily("pqpf_skill_ratio", "Rolling Brier skill against the reference", labels=labels)
    bias = GaugeMetricFamily("pqpf_bias_ratio", "Rolling mean probability over observed frequency", labels=labels)
    for score in scoring.scores:
        for family, value in ((skill, score.skill), (bias, score.bias)):
            if value is not None:
                family.add_metric([score.method, f"{score.threshold:g}"], value)
    yield from (skill, bias)


def _gauge(name: str, about: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"pqpf_{name}", about, value)


def _gauges(name: str, about: str, label: str, values: dict[str, float]) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"pqpf_{name}", about, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
