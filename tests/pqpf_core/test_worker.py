import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from functools import partial

import pytest

from pqpf_core.worker import Worker, WorkerLostError
from tests.support import DEADLINE_SECONDS, eventually


def test_crash_is_not_blamed_on_callers_that_were_waiting_their_turn(tmp_path):
    began, gate = tmp_path / "began", tmp_path / "gate"
    os.mkfifo(gate)
    # Given `eval`, the factory `partial` makes a function that evaluates each task.
    with closing(Worker(partial, eval)) as worker, ThreadPoolExecutor(3) as pool:
        call = partial(worker.call, deadline=timedelta(seconds=DEADLINE_SECONDS))
        assert call("1") == 1
        crash = pool.submit(call, f"open('{began}', 'w'), open('{gate}').read(), __import__('os')._exit(3)")
        eventually(began.exists)
        waiting = [pool.submit(call, task) for task in ("1 + 1", "2 + 2")]
        eventually(lambda: all(each.running() for each in waiting))
        gate.write_text("go on")
        assert [each.result() for each in waiting] == [2, 4]
        with pytest.raises(WorkerLostError, match="exited"):
            crash.result()
