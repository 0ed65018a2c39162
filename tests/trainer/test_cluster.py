"""A real Dask cluster of two worker processes, one of which is killed in each piece of work.

Each worker has a working folder of its own, so a relative path leads to its own files, as on another machine.
"""

import os
import shutil
import signal
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

from pqpf_core import ConfigError, load_weights
from pqpf_core.models.registry import Registry
from pqpf_core.storage.arrays_on_disk import load_arrays
from pqpf_core.times import DAY, HOUR
from tests.support import DEADLINE_SECONDS, eventually
from tests.support.cloud import Cloud
from tests.support.sites import PAST, period
from trainer.cluster import open_cluster
from trainer.data.gaps import Gaps
from trainer.hindsight import ModelHistory
from trainer.monthly import train_month
from trainer.verification.period import Verifier

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def cloud():
    """Before the workers, which inherit the way to it."""
    with Cloud() as cloud:
        cloud.bucket("shared")
        yield cloud


@pytest.fixture(scope="module")
def client(tmp_path_factory, cloud):
    folder = tmp_path_factory.mktemp("dask")

    class OwnDisk(WorkerPlugin):
        def setup(self, worker):
            os.chdir(tempfile.mkdtemp(dir=folder))

    options = {"dashboard_address": "127.0.0.1:0", "local_directory": folder, "memory_limit": 0}
    with (
        # So the workers keep the tests' own OMP_NUM_THREADS. Weights have the same bits only on as many threads.
        dask.config.set({"distributed.nanny.pre-spawn-environ.OMP_NUM_THREADS": None}),
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", scheduler_port=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.register_plugin(OwnDisk())
        yield client


@contextmanager
def losing_a_worker(client, when=lambda: True):
    """Kill one while it has a task. Gives the scheduler's address."""
    try:
        client.wait_for_workers(2, timeout=30)
    except TimeoutError:
        # Dask does not always restart the worker that an earlier test killed.
        client.cluster.scale(len(client.cluster.worker_spec) + 1)
        client.wait_for_workers(2, timeout=DEADLINE_SECONDS)
    pids, killed = client.run(os.getpid), []

    def kill():
        eventually(when)
        busy = eventually(lambda: [w for w, tasks in client.processing().items() if any("run" in t for t in tasks)])
        os.kill(pids[busy[0]], signal.SIGKILL)
        killed.append(busy[0])

    (killer := threading.Thread(target=kill, daemon=True)).start()
    yield client.scheduler.address
    killer.join(DEADLINE_SECONDS)
    assert killed


def files(folder, pattern):
    return {path.relative_to(folder): path.read_bytes() for path in folder.glob(pattern)}


def test_replay_and_verification_equal_the_local_ones(client, training_site, weights_file, tmp_path):
    site, span = training_site, period(PAST - 2 * DAY, PAST - 12 * HOUR)
    site.configure(model={"weights": weights_file}, products={"thresholds": [0.25, 5]})
    site.feeds.write_precipitation(PAST - DAY, 6).write_text("<html>Bad Gateway</html>")
    for command, pattern, count in (("replay", "2*/*/*", 11), ("verify", "*.csv", 2)):
        here, there = tmp_path / f"{command}-here", tmp_path / f"{command}-there"
        options = command, *span, "--any-weights", *(("--sigmas", "10") if command == "verify" else ())
        site.pqpf(*options, "--out", here)
        with losing_a_worker(client) as address:
            sharing = ("--share", "s3://shared/replay") if command == "replay" else ()
            site.pqpf(*options, "--out", there, "--scheduler", address, *sharing)
        assert len(files(here, pattern)) >= count
        assert files(there, pattern) == files(here, pattern)
        assert "Bad Gateway" in (there / "gaps.csv").read_text()


def test_workers_without_the_state_cache_train_and_verify_through_a_bucket(
    client, cloud, training_site, tmp_path, monkeypatch
):
    site, state = training_site, Path("state")
    monkeypatch.chdir(tmp_path)
    site.feeds.write_archive(PAST - 8 * DAY, PAST - 24 * HOUR, [9], every=24)
    settings = {"leads": [3, 6, 9], "run_every": 24, "warm_start": "first", "max_epochs": 1}
    config = site.configure(training=settings, model={"engine": "eager"})
    config = config.model_copy(update={"state": state})

    def results(**where):
        version = train_month(config, PAST, **where).version
        cached = {path: load_arrays(path) for path in state.glob("cache/*/*/*.npz")}
        arrays = {path: [array.tobytes() for array in found[1].values()] for path, found in cached.items()}
        verifier = Verifier(config, ModelHistory.of(config, choice=version, allow_future=True), sigmas=())
        with Gaps(tmp_path / "gaps.csv") as gaps:
            outcome = verifier.score(PAST - 2 * DAY, PAST - DAY, gaps, **where)
        sums = [load_weights(path).sha256 for path in Registry(state).open(version).files]
        return arrays, sums, outcome.card.cases, outcome.models

    expected = results()
    shutil.rmtree(state)
    for name in ("pqpf_core.site.Site.find_precipitation", "trainer.fitting.optimiser.Optimiser.step"):
        monkeypatch.setattr(name, lambda *_: pytest.fail("this was to be done on the cluster"))
    with (
        losing_a_worker(client, lambda: list(state.glob("training/work-*/lead003.safetensors"))) as address,
        open_cluster(address, config, "s3://shared/training") as cluster,
    ):
        assert results(cluster=cluster) == expected
        assert len(cloud.keys("shared")) > len(expected[0]) > 50
    assert (len(expected[1]), expected[2], cloud.keys("shared")) == (3, 8, [])


@pytest.mark.parametrize(
    ("own", "share", "mend"), [("state", None, "or give --share"), ("precipitation", "s3://shared", "or in a bucket")]
)
def test_what_the_workers_cannot_see_is_refused(client, site, own, share, mend, monkeypatch):
    client.wait_for_workers(2)
    monkeypatch.chdir(site.root)
    relative = {"state": Path("x"), "precipitation": site.config.precipitation.model_copy(update={"url": "feeds/graf"})}
    config = site.config.model_copy(update={own: relative[own]})
    with (
        pytest.raises(ConfigError, match=f"does not see it.*{mend}"),
        open_cluster(client.scheduler.address, config, share),
    ):
        pass
