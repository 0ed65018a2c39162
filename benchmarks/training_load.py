"""The loader's share of a training step, and the peak memory of `pqpf train` on ten times the archive."""

import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import conclude, in_fresh_process
from benchmarks.setting_up import parser_for, set_up
from benchmarks.simulated import START, simulated_site
from daemon.runtime.logs import configure_logs
from pqpf_core import load_config
from pqpf_core.config.schema import Training
from pqpf_core.hours.source import Hours
from pqpf_core.times import DAY, HOUR
from pqpf_core.training_windows import training_windows
from pqpf_core.windows import ForecastKey
from trainer.data.gaps import Gaps
from trainer.data.inventory import load_case, prepare_cases
from trainer.data.patches import Patches
from trainer.data.wanted import wanted_hours
from trainer.fitting.fit import augment, cold_start
from trainer.fitting.optimiser import Optimiser
from trainer.monthly import train_month

LEAD = 3
SMALL = f"[training]\nleads = [{LEAD}]\nwidth = 4\npatch_size = 64\nbatch_size = 32\nmax_epochs = 1\n"


def train(config: Path) -> None:
    configure_logs(without=["epoch", "window", "empty window"])
    train_month(load_config(config), START)


def time_loader(folder: Path, width: int) -> tuple[float, float, float, int]:
    """Seconds for each patch to draw it from a cached CONUS-sized case, to load it, and to take the step."""
    path, feeds = simulated_site(folder, (1308, 1524), f"[training]\nleads = [{LEAD}]\n")
    run, settings, grid = START - DAY, Training(width=width), feeds.weather.grid
    feeds.write_terrain()
    feeds.write_run(run, [LEAD])
    feeds.write_observation(run + LEAD * HOUR)
    hours, key = Hours(load_config(path)), ForecastKey(run, LEAD)
    with Gaps(folder / "gaps.csv") as gaps, Patches(feeds.weather.terrain, settings.patch_size, folder) as patches:
        prepare_cases(hours, wanted_hours(hours, training_windows(START)[:1], [LEAD]), gaps)
        started = time.perf_counter()
        patches.draw((load_case(hours, grid, key) for _ in range(8)), 0)
        drawing = (time.perf_counter() - started) / len(patches)

        start = cold_start(patches, settings)
        indices, optimiser = np.random.default_rng(0).permutation(len(patches))[:128], Optimiser(start, settings)
        optimiser.step(patches.read(indices[:8]))
        started = time.perf_counter()
        batch = augment(patches.read(indices), settings, 0, 0)
        start.description.bounds.normalise(batch.features(settings.power))
        loaded = time.perf_counter()
        optimiser.step(batch)
        return drawing, (loaded - started) / len(indices), (time.perf_counter() - loaded) / len(indices), len(indices)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--width", type=int, default=16, help="for the loader; a wider network only lowers its share")
    with set_up(parser) as options:
        (drawing, loading, step, batch), peak = in_fresh_process(time_loader, options.scratch, options.width)
        print(f"Width {options.width}, batch {batch}, peak {peak:.1f} GB.", end=" ")
        print(f"For each patch: {1000 * step:.1f} ms a step, {1000 * loading:.2f} ms to load,", end=" ")
        print(f"and {1000 * drawing:.2f} ms more when tiles are drawn afresh", flush=True)

        peaks = []
        for days in (6, 60):
            (folder := options.scratch / f"{days}-days").mkdir()
            config, feeds = simulated_site(folder, (256, 320), SMALL)
            feeds.write_archive(START - days * DAY, START - 6 * HOUR, [LEAD])
            peaks.append(in_fresh_process(train, config)[1])
            print(f"{days} days: peak {peaks[-1]:.3f} GB", flush=True)
    conclude(
        {
            f"loader under 10% of a step ({loading / step:.1%})": loading < step / 10,
            f"the same with fresh tiles ({(loading + drawing) / step:.1%})": loading + drawing < step / 10,
            f"memory within 20% ({peaks[1] / peaks[0]:.2f})": peaks[1] <= 1.2 * peaks[0],
        }
    )


if __name__ == "__main__":
    main()
