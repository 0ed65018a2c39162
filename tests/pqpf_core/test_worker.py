import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from functools import partial

import pytest

from pqpf_core.worker import Worker, WorkerLostError


def test_crash_is_not_blamed_on_callers_that_were_waiting_their_turn():
    # Given `eval`, the factory `partial` makes a function that evaluates each task.
    with closing(Worker(partial, eval)) as worker, ThreadPoolExecutor(3) as pool:
        call = partial(worker.call, deadline=timedelta(minutes=1))
        assert call("1") == 1
        crash = pool.submit(call, "__import__('time').sleep(1) or __import__('os')._exit(3)")
        time.sleep(0.3)
        assert list(pool.map(call, ["1 + 1", "2 + 2"])) == [2, 4]
        with pytest.raises(WorkerLostError, match="exited"):
            crash.result()
