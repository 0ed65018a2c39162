"""`verify --area-km`: scoring the chances for boxes over a period of runs, by the hour and over longer windows."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from itertools import groupby
from pathlib import Path

from pqpf_core.config.schema import Config
from pqpf_core.errors import ConfigError, GapError, PqpfError
from pqpf_core.method.correlations import DEFAULT_CORRELATIONS
from pqpf_core.method.scenarios import THRESHOLDS_NEEDED, has_enough_thresholds
from pqpf_core.times import HOUR
from pqpf_core.windows import ForecastKey
from trainer.attempts import Progress
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory
from trainer.verification.area_tables import SCORES_NAME, describe_scores, write_scores
from trainer.verification.boxes import BoxScores, VerifiedHour
from trainer.verification.period import Verifier
from trainer.verification.verify import VerifyOptions, warn_of_caveats

GAPS_NAME = "area_gaps.csv"
WINDOW_HOURS = (1, 6, 24)
"""A window ends at each lead that is a multiple of its length."""


def verify_areas(
    config: Config, history: ModelHistory, options: VerifyOptions, side_km: float, out: Path, progress: Progress
) -> tuple[str, Gaps]:
    """Write the tables into `out`. Returns them as text, and the gaps."""
    if not has_enough_thresholds(config.products.thresholds):
        raise ConfigError(f"products.thresholds: {THRESHOLDS_NEEDED}")
    warn_of_caveats(config, history, options)
    first, last = options.first_run, options.last_run
    verifier, scores = Verifier(config, history, leads=options.leads), BoxScores(side_km)
    methods, simulated, runs_with_defaults = Counter[str](), config.products.simulated, set[datetime]()
    with Gaps(out / GAPS_NAME) as gaps, progress("verifying areas") as on_progress:
        for init_time, keys in groupby(sorted(verifier.keys(first, last, gaps)), lambda key: key.init_time):
            file = history.calibration_for_run(init_time)
            correlations = file.calibration.correlations if file else None
            for window in _windows(verifier, keys, gaps):
                newest, thresholds = window[-1].forecast, config.products.thresholds_for(len(window))
                if not scores.add(window, thresholds, correlations or DEFAULT_CORRELATIONS):
                    gaps.add(
                        init_time, newest.lead_hours, f"no box is wholly forecast and observed for {len(window)} h"
                    )
                elif len(window) == 1:
                    methods[newest.method.value] += 1
                    simulated |= newest.simulated
                    runs_with_defaults |= set() if correlations else {init_time}
            on_progress((init_time + HOUR - first) / (last + HOUR - first))
    if not scores.sums:
        causes = "; ".join(gaps.summary()) or f"{config.precipitation.url} has no run in this period"
        raise PqpfError(f"nothing could be scored: {causes}")
    write_scores(scores, out, simulated=simulated)
    lines = [describe_scores(scores)]
    if runs_with_defaults:
        lines.append(f"{len(runs_with_defaults)} runs had no fitted correlations, and took the defaults.")
    by_method = ", ".join(f"{count} by the {method}" for method, count in methods.items())
    what = f"{methods.total()} {'SIMULATED ' if simulated else ''}hours ({by_method})"
    return "\n".join([*lines, f"Scored {what} on boxes of {side_km:g} km: {out / SCORES_NAME}"]), gaps


def _windows(verifier: Verifier, keys: Iterator[ForecastKey], gaps: Gaps) -> Iterator[list[VerifiedHour]]:
    """Of one run. Only the hours that a longer window still needs are held."""
    in_a_row: list[VerifiedHour] = []
    for key in keys:
        try:
            hour = verifier.as_published(key)
        except GapError as gap:
            gaps.add(key.init_time, key.lead_hours, gap)
            continue
        if in_a_row and not _follows(hour, in_a_row[-1]):
            in_a_row.clear()
        in_a_row.append(hour)
        yield from (in_a_row[-n:] for n in WINDOW_HOURS if key.lead_hours % n == 0 and len(in_a_row) >= n)
        if key.lead_hours % WINDOW_HOURS[-1] == 0:
            in_a_row.clear()


def _follows(hour: VerifiedHour, before: VerifiedHour) -> bool:
    is_next = hour.forecast.lead_hours == before.forecast.lead_hours + 1
    return is_next and hour.forecast.grid.matches(before.forecast.grid)
