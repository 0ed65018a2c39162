"""The `hrrr` preset, pointed at buckets on loopback."""

import os
import re
import sys
from pathlib import Path

from benchmarks.commits import TODAY, Code
from benchmarks.first_start.bucket import SlowBuckets
from benchmarks.waiting import run_to_end
from daemon.presets import write_preset
from pqpf_core import load_config
from tests.support.sites import RunningService

DELAY_SECONDS = 0.05

OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}
"""An environment in which boto3 looks nowhere else."""


def write_loopback_preset(
    folder: Path,
    buckets: SlowBuckets,
    *,
    region: bool = False,
    calibrates: bool = True,
    scores: bool = True,
    totals: bool = True,
    predictors: bool = True,
    lookback_hours: float = 24,
) -> Path:
    """By default as `pqpf init` writes it, but for the endpoint and the viewer's port.

    The `region` is the one that the preset suggests.
    """
    changes = {
        "[aws.buckets]": f'[aws]\nendpoint = "{buckets.url}"\n[aws.buckets]',
        '# listen = "127.0.0.1:8642"': 'listen = "127.0.0.1:0"',
        '# lookback = "24h"': f'lookback = "{lookback_hours}h"',
    }
    if region:
        changes["# bounds ="] = "bounds ="
    if not calibrates:
        changes["auto = true"] = "auto = false"
    if not scores:
        changes["enabled = true"] = "enabled = false"
    if not totals:
        changes["totals = [6, 24]"] = "totals = []"

    path = write_preset("hrrr", folder)
    text = path.read_text()
    for old, new in changes.items():
        if text.count(old) != 1:
            raise SystemExit(f"the hrrr preset no longer has `{old}` once")
        text = text.replace(old, new)
    path.write_text(text if predictors else re.sub(r"^\[\[predictors]].*\n(.+\n)+", "", text, flags=re.MULTILINE))

    config = load_config(path)
    urls = config.terrain, config.precipitation.url, config.humidity.url, config.observations.url
    if any(config.aws.for_bucket(url).endpoint != buckets.url for url in urls):
        raise SystemExit("a feed would not go to the loopback server")
    return path


def run_pqpf(*arguments: str | Path, code: Code = TODAY) -> str:
    return run_to_end([sys.executable, "-m", "daemon", *arguments], os.environ | OFFLINE | code.environment)


def start_service(config: Path, log_name: str = "service.log", *, code: Code = TODAY) -> RunningService:
    return RunningService(config, config.parent / log_name, **OFFLINE, **code.environment)
