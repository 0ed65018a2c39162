"""What the service tells systemd, Prometheus and whoever waits for a run."""

import json
import re
import select
import socket
import sys
import time
from pathlib import Path

import pytest

from pqpf_core import load_calibration
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.model import open_model
from pqpf_core.times import HOUR
from tests.support import eventually

WITH_A_PLANNER_THAT_CAN_HANG = """
import os, time
from daemon.cli import main
from daemon.monitoring import metrics
from daemon.service import loop

def plan(*arguments, real=loop.plan):
    while os.path.exists(os.environ["HANG"]):
        open(os.environ["HANG"] + "ing", "w").close()
        time.sleep(0.05)
    return real(*arguments)

loop.plan, metrics.STALLED_SECONDS = plan, 1.5
main()
"""


def heard(listener):
    """What has come since the last call."""
    messages = []
    while select.select([listener], [], [], 0)[0]:
        messages.append(listener.recv(4096).decode())
    return messages


@pytest.mark.long
@pytest.mark.parametrize("abstract", [False, True], ids=["path", "abstract"])
def test_ready_comes_before_the_backlog_and_pings_stop_while_the_planner_hangs(site, tmp_path_factory, abstract):
    address, hang = str(tmp_path_factory.mktemp("s") / "n"), site.root / "hang"
    site.feeds.write_run(site.run, [1])
    hang.touch()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind("\0" * abstract + address)
        environment = {"NOTIFY_SOCKET": "@" * abstract + address, "WATCHDOG_USEC": "400000", "HANG": str(hang)}
        service = site.start(command=[sys.executable, "-c", WITH_A_PLANNER_THAT_CAN_HANG], **environment)
        eventually((site.root / "hanging").exists)
        eventually(lambda: service.get("/health").json()["status"] == "stalled")
        assert (heard(listener)[0], site.products()) == ("READY=1", [])
        assert service.get("/live").status == 503
        age = service.metrics()["pqpf_loop_age_seconds"]
        assert age > 1.5
        # Five pings would have been due in this time.
        eventually(lambda: service.metrics()["pqpf_loop_age_seconds"] > age + 0.5)
        assert heard(listener) == []
        assert "NOTIFY_SOCKET" not in service.worker().environ()

        hang.unlink()
        messages = []

        def all_heard():
            messages.extend(heard(listener))
            return messages

        eventually(lambda: all_heard().count("WATCHDOG=1") >= 3)
        eventually(lambda: all_heard() and service.get("/health").json()["status"] == "ok")
        assert (service.get("/health").json()["problems"], service.get("/live").status) == ([], 200)
        service.process.terminate()
        eventually(lambda: "STOPPING=1" in all_heard())


@pytest.mark.long
def test_metrics_tell_what_happened_and_are_the_ones_that_the_alerts_use(site, weights_file, calibration_file):
    site.configure(model={"weights": weights_file}, humidity={"wait": "0s"}, precipitation={"run_lengths": [1]})
    site.configure(scoring={"enabled": True})
    CalibrationStore(site.config.state).add(load_calibration(calibration_file))
    site.feeds.write_precipitation(site.run, 1)
    site.feeds.write_precipitation(site.run, 2).write_text("<html>Bad Gateway</html>")
    site.feeds.write_precipitation(site.run, 3).write_text("")
    began, service = time.time(), site.start()
    eventually(lambda: site.manifest()["complete"])
    wanted = {"pqpf_backlog_leads rejected": 1, "pqpf_backlog_leads waiting": 1, "pqpf_backlog_leads ready": 0}
    eventually(lambda: wanted.items() <= service.metrics().items())
    eventually(lambda: service.metrics()["pqpf_complete_run_age_seconds"] > 3600)
    asked, found, answered = time.time(), service.metrics(), time.time()
    elapsed = answered - began
    for name in ("products_total regression", "fallbacks_total no_humidity", "failures_total input", "model_serving"):
        assert found[f"pqpf_{name}"] == 1
    assert (found["pqpf_products_total network"], found["pqpf_publication_latency_seconds_count"]) == (0, 1)
    assert 0 < found["pqpf_product_age_seconds"] < found["pqpf_input_age_seconds precipitation"] < elapsed
    assert 0 < found["pqpf_publication_latency_seconds_sum"] < found["pqpf_longest_wait_seconds"] < elapsed
    assert asked <= site.run.timestamp() + found["pqpf_complete_run_age_seconds"] <= answered
    data_end = open_model(weights_file).data_end
    assert asked <= data_end.timestamp() + found["pqpf_model_age_seconds"] <= answered
    assert service.get("/elsewhere").status == 404

    root, exported = Path(__file__).parents[2], {name.split()[0] for name in found if name.startswith("pqpf_")}
    (site.root / "feeds/mrms").rmdir()
    eventually(lambda: "pqpf_problem_age_seconds cannot list observations" in service.metrics())
    exported.add("pqpf_problem_age_seconds")
    assert set() < set(re.findall(r"\bpqpf_\w+", (root / "deploy/alerts.yml").read_text())) <= exported
    page = (root / "docs/alerts.md").read_text()
    assert [name for name in exported if re.sub("_(bucket|count|sum)$", "", name) not in page] == []


def test_metrics_give_each_feeds_interval_for_the_alerts_limits(site):
    site.configure(precipitation={"run_every": 6}, humidity={"run_every": 12})
    service = site.start()
    wanted = {"pqpf_run_interval_seconds precipitation": 21600, "pqpf_run_interval_seconds humidity": 43200}
    eventually(lambda: wanted.items() <= service.metrics().items())


@pytest.mark.long
def test_port_that_is_taken_is_reported_and_stops_no_forecast(site):
    with socket.create_server(("127.0.0.1", 0)) as other:
        site.configure(http={"listen": f"127.0.0.1:{other.getsockname()[1]}"})
        site.feeds.write_run(site.run, [1])
        service = site.start()
        eventually(site.products)
    assert "already in use" in service.events("cannot listen")[0]["error"]


@pytest.mark.long
def test_complete_run_is_announced_once_on_each_channel_and_a_failed_one_is_kept(site, cloud, webhook, tmp_path):
    (queue, arn), sns = cloud.queue("listener"), cloud.client("sns")
    topic = sns.create_topic(Name="runs")["TopicArn"]
    sns.subscribe(TopicArn=topic, Protocol="sqs", Endpoint=arn, Attributes={"RawMessageDelivery": "true"})
    url = f"http://pqpf:hunter2@127.0.0.1:{webhook.port}/hooks/t0ken"
    site.configure(precipitation={"run_lengths": [2]}, notifications={"sns_topic": topic, "webhook": url})
    site.feeds.write_run(site.run, [1, 2])
    site.feeds.write_run(site.run - HOUR, [1])
    webhook.status = 307
    logs = site.pqpf("run", "--once", succeeds=False).stderr
    assert "answered 307; the notification waits" in logs
    assert not re.search("hunter2|t0ken", logs)

    webhook.received, webhook.status = [], 204
    site.pqpf("run", "--once")
    site.feeds.write_run(site.run, [3])
    site.pqpf("run", "--once")
    hour = f"{site.run:%Y-%m-%dT%H}"
    site.pqpf("replay", "--start", hour, "--end", hour, "--out", tmp_path / "again")
    ((path, password, message),) = webhook.received
    assert (path, password, message["leads"]) == ("/hooks/t0ken", "hunter2", {"network": 0, "reference": 2})
    assert json.loads(Path(message["manifest"]).read_text())["init_time"] == message["init_time"]
    published = cloud.client("sqs").receive_message(QueueUrl=queue, MaxNumberOfMessages=10)["Messages"]
    assert [json.loads(each["Body"]) for each in published] == [message]
