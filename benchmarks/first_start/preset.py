"""The `hrrr` preset, pointed at buckets on loopback."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks.first_start.bucket import SlowBuckets
from daemon.presets import write_preset
from pqpf_core import load_config

DELAY_SECONDS = 0.05

OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}
"""An environment in which boto3 looks nowhere else."""


def write_loopback_preset(folder: Path, buckets: SlowBuckets) -> Path:
    """As `pqpf init` writes it, but for the endpoint and the viewer's port."""
    path = write_preset("hrrr", folder)
    text = path.read_text().replace("[aws.buckets]", f'[aws]\nendpoint = "{buckets.url}"\n[aws.buckets]')
    path.write_text(text + 'listen = "127.0.0.1:0"\n')
    config = load_config(path)
    urls = config.terrain, config.precipitation.url, config.humidity.url, config.observations.url
    if any(config.aws.for_bucket(url).endpoint != buckets.url for url in urls):
        raise SystemExit("a feed would not go to the loopback server")
    return path


def run_pqpf(*arguments: str | Path) -> None:
    command = [sys.executable, "-m", "daemon", *map(str, arguments)]
    ended = subprocess.run(command, env=os.environ | OFFLINE, capture_output=True, text=True, check=False)
    if ended.returncode:
        raise SystemExit(ended.stdout[-2000:] + ended.stderr[-2000:])
