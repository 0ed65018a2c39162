import json
import os
import subprocess
import sys

import pytest

REPORT_THREADS = """
import json, os, numpy, threadpoolctl
from daemon.runtime.priority import lower_priority

lower_priority(19)
import scipy.linalg, torch

pools = [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if "scipy" in pool["filepath"]]
print(json.dumps([os.nice(0), pools, torch.get_num_threads()]))
"""


@pytest.mark.skipif(os.cpu_count() < 2, reason="one core has one thread anyway")
def test_low_priority_takes_the_threads_of_numpy_and_scipy_but_not_those_of_a_training():
    """NumPy is loaded before, and SciPy after."""
    two_threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "2")
    said = subprocess.check_output(
        [sys.executable, "-c", REPORT_THREADS], env=os.environ | two_threads | {"MKL_DYNAMIC": "false"}
    )
    assert json.loads(said) == [19, [1, 1], 2]
