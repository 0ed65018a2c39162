import re
from pathlib import Path

import pytest

from pqpf_core import ConfigError, load_config
from pqpf_core.config.loading import known_keys
from pqpf_core.storage.aws import Access
from pqpf_core.times import HOUR

MINIMAL = """# Zürich
terrain = "terrain.grib2"

[precipitation]
url = "inbox/graf"
pattern = "{init:%Y%m%d%H}.f{lead:03}"
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        (tmp_path / "pqpf.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_config(tmp_path / "pqpf.toml")

    return load


def test_defaults_are_the_papers_and_paths_start_at_the_file(load, tmp_path):
    config = load(MINIMAL)
    assert (config.state, config.products.url) == (tmp_path / "state", str(tmp_path / "products"))
    assert config.precipitation.url == str(tmp_path / "inbox/graf")
    training = config.training
    assert (training.width, training.max_epochs, training.batch_size, training.patience) == (64, 40, 128, 7)
    assert training.leads == tuple(range(3, 49, 3))
    assert config.service.lookback == 24 * HOUR


@pytest.mark.parametrize(
    "content",
    [MINIMAL.encode("utf-8-sig"), MINIMAL.replace("\n", "\r\n").encode("utf-8-sig"), MINIMAL.encode("utf-16")],
)
def test_file_reads_the_same_however_windows_saved_it(load, content):
    assert load(content) == load(MINIMAL)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            MINIMAL.replace("pattern", "patern"),
            "unknown key 'precipitation.patern'; did you mean 'precipitation.pattern'?",
        ),
        (MINIMAL + "[product]\nurl = 'x'", "unknown key 'product'; did you mean 'products'?"),
        ("lookback = '2d'\n" + MINIMAL, "did you mean 'service.lookback'?"),
        (MINIMAL + "field = {discipline = 0, category = 1, numbr = 8}", "did you mean 'precipitation.field.number'?"),
        (MINIMAL.replace('terrain = "terrain.grib2"', ""), "'terrain' is required"),
        (MINIMAL + "[service]\nlookback = 24", "service.lookback: 24 is not a duration"),
        (MINIMAL + "[products]\nthresholds = [1, -2]", "products.thresholds: a threshold must be"),
        (MINIMAL + "[products]\nurl = 'inbox/graf'", "is also where pqpf writes"),
        (MINIMAL + "[model]\nengine = 'gpu'", "model.engine = 'gpu': it should be 'auto'"),
        (MINIMAL.replace("{init:%Y%m%d%H}.f{lead:03}", "{valid:%Y%m%d%H}"), "needs {init}, or {valid} and {lead}"),
        (MINIMAL + "field = {discipline = 0, number = 8}", "precipitation.field: a GRIB field also needs category"),
        (MINIMAL + "field = {variable = 'tp', sum = [{variable = 'cp'}]}", "either GRIB numbers, or a variable"),
        (MINIMAL + "field = {accumulation = '6h'}", "it should be 'hour' or 'run'"),
        (MINIMAL + "[training]\nschedule = 'monthly'", "is not a cron expression"),
        (MINIMAL + "[training]\nschedule = '0 3 * * 1'", "day of the week by name"),
        (MINIMAL + "url = 'twice'", "is not valid TOML"),
        (MINIMAL.encode("latin-1"), "line 1 is not UTF-8"),
        (MINIMAL + "[products]\nurl = 'gs://bucket'", "must be a path or s3://bucket/prefix, not gs://"),
        ("state = 's3://bucket/state'\n" + MINIMAL, "state: must be a path on this machine"),
        (MINIMAL.replace("terrain.grib2", "s3://bucket/"), "terrain: must name an object"),
        (MINIMAL + "[http]\nlisten = '8642'", "is not a host and a port"),
        (MINIMAL + "[aws.buckets.noaa]\nunsinged = true", "did you mean 'aws.unsigned'"),
    ],
    ids=range(22),
)
def test_mistake_is_named_with_its_mend(load, content, message):
    with pytest.raises(ConfigError, match=f"pqpf.toml: .*{re.escape(message)}"):
        load(content)


@pytest.mark.parametrize(
    "line",
    [
        "products.url = 's3://key:hunter2@bucket/prefix'",
        "products.url = ['https://host/?signature=hunter2']",
        "aws.endpoint = 'https://key:hunter2@host'",
        "aws.secret_access_key = 'hunter2'",
        "notifications.webhook = 'host/hunter2'",
        "notifications.webhook = ['hunter2']",
    ],
)
def test_mistake_does_not_quote_what_may_be_a_secret(load, line):
    with pytest.raises(ConfigError, match=line.partition(" ")[0]) as error:
        load(f"{line}\n{MINIMAL}")
    assert "hunter2" not in str(error.value)


def test_each_bucket_queue_and_topic_is_reached_in_its_own_way(load):
    aws = load(MINIMAL + "[aws]\nprofile = 'office'\nunsigned = true\nbuckets.own = {unsigned = false}").aws
    assert [aws.for_bucket(f"s3://{name}/x").unsigned for name in ("own", "other")] == [False, True]
    queue = aws.for_queue("https://sqs.eu-west-2.amazonaws.com/111122223333/events")
    assert queue == Access("https://sqs.eu-west-2.amazonaws.com", "eu-west-2", "office")
    assert aws.for_topic("arn:aws:sns:us-gov-west-1:111122223333:runs") == Access(None, "us-gov-west-1", "office")


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    keys = [key for key in known_keys() if not any(other.startswith(f"{key}.") for other in known_keys())]
    assert [key for key in keys if f"`{key.rpartition('.')[2]}`" not in page] == []
