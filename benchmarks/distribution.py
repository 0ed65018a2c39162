"""What percentiles, the mean and NetCDF add to a lead on the CONUS grid, with simulated rain."""

import time
from collections.abc import Callable

from benchmarks.measuring import conclude, describe_processor
from pqpf_core import Predictor, forecast_network
from pqpf_core.products.writing.grib import encode_product
from pqpf_core.products.writing.netcdf import encode_netcdf
from tests.support.sites import simulated_hour, train_tiny

PERCENTILES = (10, 50, 90)


def best_of_three(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def main() -> None:
    print(describe_processor())
    inputs = *simulated_hour((1308, 1524)), Predictor(train_tiny())
    plain, full = (forecast_network(*inputs, percentiles=levels) for levels in ((), PERCENTILES))
    solving = best_of_three(lambda: forecast_network(*inputs, percentiles=PERCENTILES))
    solving -= best_of_three(lambda: forecast_network(*inputs))
    packing = best_of_three(lambda: encode_product(full)) - best_of_three(lambda: encode_product(plain))
    print(f"three percentiles: {solving:.2f} s to find, {packing:.2f} s to pack")
    print(f"  {(full.amounts_mm[-1] > 0).mean():.0%} of points are wet at the highest")
    print(f"NetCDF: {best_of_three(lambda: encode_netcdf(full)):.1f} s, {len(encode_netcdf(full)) / 1e6:.0f} MB")
    conclude({"three percentiles in under 1 s": solving + packing < 1})


if __name__ == "__main__":
    main()
