"""The shipped rules, unchanged, on a real Prometheus server that scrapes the real service."""

import json
import shutil
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import urllib3

from pqpf_core.times import DAY
from tests.support import DEADLINE_SECONDS, eventually, require

RULES = Path(__file__).parents[2] / "deploy" / "alerts.yml"


@contextmanager
def prometheus(folder, target):
    """Gives a function that answers a query with the labels of each series."""
    require(shutil.which("prometheus"), "Prometheus is not installed")
    settings = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(RULES)],
        "scrape_configs": [{"job_name": "pqpf", "static_configs": [{"targets": [target]}]}],
    }
    (folder / "prometheus.yml").write_text(json.dumps(settings))
    with socket.create_server(("127.0.0.1", 0)) as spare:
        address = f"127.0.0.1:{spare.getsockname()[1]}"
    options = f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/series"

    def query(expression):
        assert server.poll() is None, "Prometheus has ended"
        with suppress(urllib3.exceptions.HTTPError):
            url, fields = f"http://{address}/api/v1/query", {"query": expression}
            answer = urllib3.request("GET", url, fields=fields, retries=False, timeout=DEADLINE_SECONDS)
            if answer.status == 200:
                return [series["metric"] for series in answer.json()["data"]["result"]]
        return None

    with subprocess.Popen(["prometheus", *options, f"--web.listen-address={address}"]) as server:
        try:
            yield query
        finally:
            server.kill()


@pytest.mark.long
def test_alert_fires_for_a_feed_that_has_stopped_and_clears_with_its_next_run(site):
    site.configure(service={"lookback": "3d"})
    site.feeds.write_precipitation(site.run - 2 * DAY, 1)
    target = site.start().events("listening")[0]["url"].removeprefix("http://")
    with prometheus(site.root, target) as query:
        (alert,) = eventually(lambda: query('ALERTS{alertstate="firing"}'))
        assert (alert["alertname"], alert["severity"]) == ("PqpfNoForecasts", "critical")
        assert (alert["problem"], alert["instance"]) == ("no fresh precipitation", target)

        site.feeds.write_run(site.run, [1])
        # The alert would also end if the scrapes failed.
        assert eventually(lambda: query('pqpf_problems == 0 unless on () ALERTS{alertstate="firing"}'))
        assert query('up{job="pqpf"} == 1')
