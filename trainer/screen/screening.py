"""The screen that calibration, training, the gate and the running scores all put their hours through."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import compress, takewhile

import numpy as np

from pqpf_core.config.schema import Config
from pqpf_core.errors import PqpfError
from pqpf_core.times import DAY, HOUR, format_time
from pqpf_core.windows import ForecastKey
from trainer.screen import rules
from trainer.screen.findings import Fault, Findings, Flaws
from trainer.screen.memory import Memory
from trainer.screen.rules import Series
from trainer.screen.sketch import Sketch
from trainer.verdicts import MISMATCH_ADVICE


class UnrelatedError(PqpfError):
    """The observations are not those of the forecasts' hours or places."""


def screen(config: Config, sketches: Sequence[Sketch]) -> Findings:
    """Give it every day at hand, since a fault is told from a bust by how long it lasts. Totals need their hours."""
    hours = [sketch for sketch in sketches if not sketch.key.window.is_total]
    windows: dict[ForecastKey, Flaws] = {}
    for alike in _alike(hours):
        windows |= _screen_hours(alike, Memory(config))
    by_time = {key.valid_time: window for key, window in windows.items()}
    for alike in _alike(sketch for sketch in sketches if sketch.key.window.is_total):
        windows |= _screen_totals(alike, by_time)
    faults = {sketch.key: fault for sketch in sketches if (fault := windows[sketch.key].fault_of(sketch))}
    blank = {key: windows[key].blank for key, fault in faults.items() if fault is Fault.BLANK_RADAR}
    return Findings(faults, blank, tuple(_problems(hours, faults)))


def refuse_unrelated(hours: Sequence[Sketch], findings: Findings) -> None:
    """If these are, taken together. The days that the screen keeps would then be those that fit by chance."""
    for alike in _alike(each for each in hours if findings.faults.get(each.key) in (None, Fault.UNRELATED)):
        series = Series.of(alike)
        if (correlation := rules.overall_correlation(series)) is not None and correlation < rules.LEAST_CORRELATION:
            raise UnrelatedError(
                f"{Fault.UNRELATED.description}: from {series.times[0]:%Y-%m-%d} to {series.times[-1]:%Y-%m-%d}, their "
                f"rain has a correlation of {correlation:.2f}, and {rules.LEAST_CORRELATION} is needed. "
                + MISMATCH_ADVICE
            )


def _alike(sketches: Iterable[Sketch]) -> Iterable[list[Sketch]]:
    """In groups of one length and one grid."""
    groups = defaultdict(list)
    for sketch in sketches:
        groups[sketch.key.period_hours, sketch.blocks].append(sketch)
    return groups.values()


def _screen_hours(sketches: Sequence[Sketch], memory: Memory) -> dict[ForecastKey, Flaws]:
    """What one rule leaves out is no evidence for the next."""
    series = Series.of(sketches)
    sound = Flaws(frozenset(), np.zeros(sketches[0].blocks, bool))
    recalled = [
        memory.recall(*hour, sound.blank.shape) or sound for hour in zip(series.times, series.checksums, strict=True)
    ]
    found = {fault: np.array([fault in hour.faults for hour in recalled]) for fault in Fault}
    known = {fault: set(compress(series.times, found[fault])) for fault in Fault}
    if memory.had_dry_radar_before(series.times[0], series.checksums[0], sound.blank.shape):
        known[Fault.DRY_RADAR].add(series.times[0])
    found[Fault.DRY_RADAR] |= rules.dry_radar(series, known[Fault.DRY_RADAR])
    found[Fault.STUCK_RADAR] |= rules.repeats(series)
    is_broken = found[Fault.DRY_RADAR] | found[Fault.STUCK_RADAR]

    broken_times = {time for time, broken in zip(series.times, is_broken, strict=True) if broken}
    with_sound_radar = [sketch for sketch in sketches if sketch.key.valid_time not in broken_times]
    dry_times = {key.valid_time for key in rules.dry_model(with_sound_radar, known[Fault.DRY_MODEL])}
    found[Fault.DRY_MODEL] |= np.array([time in dry_times for time in series.times])

    series = series.without(is_broken[:, None, None])
    blank = rules.blank_parts(series) | np.stack([hour.blank for hour in recalled])
    found[Fault.BLANK_RADAR] = np.array([of_hour.any() for of_hour in blank])

    is_out = is_broken | found[Fault.DRY_MODEL]
    series = series.without(blank | is_out[:, None, None])
    found[Fault.UNRELATED] = rules.unrelated(series, found[Fault.UNRELATED]) & ~is_out

    hours = {}
    for number, (time, before) in enumerate(zip(series.times, recalled, strict=True)):
        hours[time] = hour = Flaws(frozenset(fault for fault in Fault if found[fault][number]), blank[number])
        if hour.faults != before.faults or (hour.blank != before.blank).any():
            memory.note(time, series.checksums[number], hour)
    return {sketch.key: hours[sketch.key.valid_time] for sketch in sketches}


def _screen_totals(sketches: Sequence[Sketch], hours: dict[datetime, Flaws]) -> dict[ForecastKey, Flaws]:
    """Each has the faults of its hours. Since few of those may have been read, a dry spell is looked for here too."""
    series, dry_model = Series.of(sketches), set(rules.dry_model(sketches))
    dry_radar = dict(zip(series.times, rules.dry_radar(series), strict=True))
    times, totals = sorted(hours), {}
    for sketch in sketches:
        own = {Fault.DRY_RADAR: dry_radar[sketch.key.valid_time], Fault.DRY_MODEL: sketch.key in dry_model}
        faults, blank = {fault for fault, has_it in own.items() if has_it}, np.zeros(sketch.blocks, bool)
        for hour in map(hours.__getitem__, _hours_around(sketch.key, times)):
            faults |= hour.faults
            blank |= hour.blank if hour.blank.shape == blank.shape else hour.blank.any()
        totals[sketch.key] = Flaws(frozenset(faults), blank)
    return totals


def _hours_around(total: ForecastKey, times: Sequence[datetime]) -> list[datetime]:
    """Those of its hours that were screened, and for an end that was not, the nearest within a day beyond it."""
    first, last = total.valid_time - (total.period_hours - 1) * HOUR, total.valid_time
    around = times[max(bisect_right(times, first) - 1, 0) : bisect_left(times, last) + 1]
    return [time for time in around if first - DAY < time < last + DAY]


def _problems(sketches: Sequence[Sketch], faults: dict[ForecastKey, Fault]) -> Iterator[str]:
    """The fault of the newest hour, in its newest forecast."""
    newest_forecasts = {sketch.key.valid_time: sketch.key for sketch in sorted(sketches, key=lambda sketch: sketch.key)}
    newest_first = [newest_forecasts[time] for time in sorted(newest_forecasts, reverse=True)]
    if newest_first and (fault := faults.get(newest_first[0])):
        spell = [key.valid_time for key in takewhile(lambda key: faults.get(key) is fault, newest_first)]
        yield f"{fault.description}: from {format_time(spell[-1])} to {format_time(spell[0])}"
