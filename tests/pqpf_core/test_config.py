import re
from pathlib import Path

import pytest

from pqpf_core import ConfigError, load_config
from pqpf_core.config.loading import known_keys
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
        (MINIMAL.replace(".f{lead:03}", ""), "needs two of {init}, {valid} and {lead}"),
        (MINIMAL + "[training]\nschedule = 'monthly'", "is not a cron expression"),
        (MINIMAL + "[training]\nschedule = '0 3 * * 1'", "day of the week by name"),
        (MINIMAL + "url = 'twice'", "is not valid TOML"),
        (MINIMAL.encode("latin-1"), "line 1 is not UTF-8"),
    ],
    ids=range(14),
)
def test_mistake_is_named_with_its_mend(load, content, message):
    with pytest.raises(ConfigError, match=f"pqpf.toml: .*{re.escape(message)}"):
        load(content)


def test_every_key_is_documented():
    page = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    keys = [key for key in known_keys() if not any(other.startswith(f"{key}.") for other in known_keys())]
    assert [key for key in keys if f"`{key.rpartition('.')[2]}`" not in page] == []
