"""A calibrated CONUS forecast, against gridpp's plain neighbourhood means of the same six events."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.commits import TODAY, Code, code_at
from benchmarks.measuring import conclude
from benchmarks.setting_up import parser_for, set_up
from pqpf_core import read_precipitation
from pqpf_core.method.neighbourhoods import SIGMAS_KM, feature_names
from pqpf_core.models.calibration import Calibration
from pqpf_core.times import DAY
from trainer.regression.fit import fit_regression
from trainer.regression.samples import Sample, sample_hour

HOUR = "noaa/hrrr/subset_20201214_hrrr.t00z.wrfsfcf12.grib2"
TRIALS = 3

TIMING = """
import json, sys, tempfile, timeit
import gridpp, pqpf_core as pqpf

source, calibration = sys.argv[1], pqpf.load_calibration(sys.argv[2])
hour = pqpf.read_precipitation(source)

def peer():
    return [gridpp.neighbourhood(1.0 * hour.reaches(mm), 26, gridpp.Mean) for mm in (0.25, 1, 2.5, 5, 10, 25)]

def forecast():
    return pqpf.forecast_regression(hour, calibration, keep_mixture=False)

def lead():
    made = pqpf.forecast_regression(pqpf.read_precipitation(source), calibration, keep_mixture=False)
    with tempfile.TemporaryDirectory() as folder:
        pqpf.write_product(made, folder + "/product.grib2")

print(json.dumps({work.__name__: min(timeit.repeat(work, number=1, repeat=6)) for work in (peer, forecast, lead)}))
"""
"""It uses only the public interface, which every release has. A box 53 points wide spreads as a sigma of 15 does."""


def fitted_with_maps(source: Path) -> Calibration:
    """To the same rain, displaced another way each day. The maps are then as large as real ones."""
    hour, random, samples = read_precipitation(source), np.random.default_rng(0), []
    for day in range(14):
        rain = np.roll(hour.values, random.integers(1000, size=2), (0, 1))
        forecast = replace(
            hour, values=rain, init_time=hour.init_time + day * DAY, valid_time=hour.valid_time + day * DAY
        )
        observed = replace(forecast, values=np.roll(rain, random.integers(-15, 15, 2), (0, 1)).round(1))
        samples.append(sample_hour(forecast, observed, 4000))
    return fit_regression(Sample.joined(samples), hour.grid.spacing_km, simulated=True)


def in_version_1(calibration: Calibration) -> Calibration:
    features = feature_names(SIGMAS_KM)
    coefficients = np.array(calibration.coefficients)[..., : 1 + len(features)].tolist()
    changes = {
        "features": features,
        "coefficients": coefficients,
        "tail": None,
        "places": None,
        "proven_up_to_mm": None,
    }
    return Calibration.model_validate(dict(calibration) | changes | {"format_version": 1})


def seconds(code: Code, source: Path, calibration: Path) -> dict[str, float]:
    command = [sys.executable, "-c", TIMING, str(source), str(calibration)]
    return json.loads(
        subprocess.run(command, env=os.environ | code.environment, check=True, stdout=subprocess.PIPE).stdout
    )


def main() -> None:
    with set_up(parser_for(__doc__, needs_data=True, compares=True)) as options:
        calibration = fitted_with_maps(source := options.data / HOUR)
        calibration.save(path := options.scratch / "calibration.json")
        print(f"a calibration with maps takes {path.stat().st_size / 1000:.0f} kB")
        paths = {TODAY: path}
        if options.against:
            in_version_1(calibration).save(path := options.scratch / "version1.json")
            paths[earlier := code_at(options.against, options.scratch)] = path
        trials = [{code: seconds(code, source, path) for code, path in paths.items()} for _ in range(TRIALS)]
    best = {code: {work: min(each[code][work] for each in trials) for work in trials[0][code]} for code in paths}
    for code, found in best.items():
        print(f"{code.name}: a forecast {found['forecast']:.3f} s, from file to file {found['lead']:.3f} s")
    print(f"gridpp: {best[TODAY]['peer']:.3f} s")
    targets = {"a calibrated forecast is quicker than gridpp": best[TODAY]["forecast"] < best[TODAY]["peer"]}
    if options.against:
        targets["a lead takes at most a tenth longer"] = best[TODAY]["lead"] <= 1.1 * best[earlier]["lead"]
    conclude(targets)


if __name__ == "__main__":
    main()
