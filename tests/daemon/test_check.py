"""`pqpf check` and `status` on feeds that look fine from afar."""

import socket
from datetime import UTC, datetime

import pytest

from daemon.checks.site import run_checks
from daemon.cli.status_text import describe
from daemon.status import read_status
from pqpf_core.models.registry import Registry
from pqpf_core.times import DAY, HOUR, format_time
from tests.support import eventually, grib
from tests.support.sites import PAST
from trainer.fitting.survey import TooLittleDataError
from trainer.monthly import train_month


def finding(site, subject):
    return next(f"{found.grade}: {found.text}" for found in run_checks(site.config) if found.subject == subject)


def test_feeds_that_stopped_a_month_ago_are_warned_of_with_their_age(site):
    site.feeds.write_archive(site.run - 30 * DAY, site.run - 30 * DAY, [1, 2])
    for feed in ("precipitation", "humidity", "observations"):
        assert finding(site, feed).startswith("warning")
        assert "30 days old" in finding(site, feed)


def test_three_hourly_feed_is_not_ok(site):
    site.feeds.write_run(site.run, [3, 6, 9])
    assert "its files are 3 hours apart" in finding(site, "precipitation")
    site.feeds.write_precipitation(site.run, 6).write_bytes(grib.total(grib.rain((64, 80)), 3, 6, init=site.run))
    assert finding(site, "precipitation").startswith("FAILED")


def test_run_totals_are_decoded_and_differenced(site):
    def write_totals(grid):
        for lead in (2, 3, 4):
            total = grib.total(lead * grib.rain((64, 80)), 0, lead, grid, init=site.run)
            site.feeds.write_precipitation(site.run, lead).write_bytes(total)

    write_totals(grib.LAMBERT)
    assert "64 x 80 Lambert" in finding(site, "precipitation")
    write_totals({"gridDefinitionTemplateNumber": 90})
    assert finding(site, "precipitation").startswith("FAILED")


def test_observation_is_read_and_so_is_its_quality_index(site):
    site.feeds.write_run(site.run, [1])
    site.feeds.write_observation(site.run + HOUR).write_text("<html>Not Found</html>")
    assert "FAILED" in finding(site, "observations")
    site.feeds.write_observation(site.run + HOUR)
    assert finding(site, "observations").startswith("ok: read")
    site.configure(observations={"quality_pattern": "{valid:%Y%m%d%H}.misspelt"})
    assert "FAILED: no file fits observations.quality_pattern" in finding(site, "observations")


def test_topic_and_webhook_are_tried_without_sending(site, cloud):
    topic = cloud.client("sns").create_topic(Name="runs")["TopicArn"]
    with socket.create_server(("127.0.0.1", 0)) as server:
        hook = f"http://127.0.0.1:{server.getsockname()[1]}/secret"
        site.configure(notifications={"sns_topic": topic, "webhook": hook})
        assert [finding(site, subject)[:2] for subject in ("topic", "webhook")] == ["ok", "ok"]
        assert server.accept()[0].recv(1) == b""
    site.configure(notifications={"sns_topic": topic + "-misspelt"})
    assert [finding(site, subject)[:6] for subject in ("topic", "webhook")] == ["FAILED", "FAILED"]
    assert "secret" not in finding(site, "webhook")


def test_training_without_its_quality_index_reads_one_forecast(training_site):
    config = training_site.configure(observations={"quality_pattern": "{valid:%Y%m%d%H}.misspelt"})
    with pytest.raises(TooLittleDataError, match="80 x no quality index"):
        train_month(config, PAST)
    assert len(list(config.state.glob("cache/cases/*/*.npz"))) == 1


@pytest.mark.long
def test_stopped_observations_and_the_age_of_the_models_data_are_shown(site, weights_file):
    registry, last = Registry(site.config.state), site.run - DAY
    registry.promote(registry.add("fresh", weights_file.parent).name)
    site.feeds.write_observation(last)
    service = site.start()
    eventually(lambda: service.metrics().get("pqpf_input_age_seconds observations", 0) > 86400)
    said = describe(read_status(site.config, datetime.now(UTC), 1))
    assert f"no observation has come since {format_time(last)}" in said
    assert f"fresh, with data up to {registry.serving().data_end:%Y-%m-%d}" in said
    assert service.metrics()["pqpf_model_age_seconds"] > 365 * 86400


def test_age_of_a_bucket_that_stopped_lately_is_that_of_its_newest_run(site, cloud, monkeypatch):
    monkeypatch.setattr("daemon.checks.feeds._SAMPLE_NAMES", 1)
    for days in (2, 500):
        site.feeds.write_precipitation(site.run - days * DAY, 1)
    cloud.bucket("feed")
    cloud.upload(site.root / "feeds/graf", "feed")
    findings = run_checks(site.configure(precipitation={"url": "s3://feed", "run_every": 6}))
    (text,) = (finding.text for finding in findings if finding.subject == "precipitation")
    assert f"{site.run - 2 * DAY:%Y%m%d}" in text
