"""A file that a later release stored is refused by name, and left as it is."""

import json
import zipfile

import numpy as np
import pytest
import torch

from pqpf_core import InputError
from pqpf_core.models.card import CARD_NAME, Days
from pqpf_core.models.registry import Registry
from pqpf_core.products.manifest import manifest_key
from pqpf_core.storage.arrays_on_disk import load_arrays, save_arrays
from pqpf_core.times import HOUR
from tests.support.sites import PAST
from trainer.attempts import last_attempt, record_attempt
from trainer.fitting.checkpoint import load_checkpoint
from trainer.workspace import Workspace

NEWER = json.dumps({"format_version": 99, "laid out": "differently"})


def plant(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(NEWER)
    return path


@pytest.mark.long
def test_manifest_and_its_run_are_left_alone_while_other_runs_go_out(site):
    site.feeds.write_run(site.run, [1])
    site.feeds.write_run(earlier := site.run - HOUR, [2])
    manifest = plant(site.root / "products" / manifest_key(site.run))
    said = site.pqpf("run", "--once", succeeds=False).stderr
    assert f"{manifest}: has manifest format 99, newer than 1; upgrade pqpf" in said
    assert (manifest.read_text(), site.products()) == (NEWER, [site.product(2, earlier)])


@pytest.mark.long
def test_pointer_to_the_latest_run_is_left_alone(site):
    site.configure(precipitation={"run_lengths": [1]})
    site.feeds.write_run(site.run, [1])
    pointer = plant(site.root / "products/latest.json")
    assert "left as it is" in site.pqpf("run", "--once").stderr
    assert (pointer.read_text(), site.manifest()["complete"]) == (NEWER, True)


def test_version_with_a_newer_card_cannot_serve(site, weights_file):
    registry = Registry(site.config.state)
    registry.add("future", weights_file.parent)
    card = plant(registry.folder("future") / CARD_NAME)
    assert f"{card}: has card format 99" in site.pqpf("models", "promote", "future", succeeds=False).stderr
    assert "upgrade pqpf" in site.pqpf("models", "list").stdout


def test_cached_or_kept_arrays_are_neither_read_nor_written_over(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "case.npz", "w") as archive:
        archive.writestr("about.json", NEWER)
    before = path.read_bytes()
    for attempt in (lambda: load_arrays(path), lambda: save_arrays(path, {}, {"rain": np.zeros(3)})):
        with pytest.raises(InputError, match="cache format 99"):
            attempt()
    assert path.read_bytes() == before


def test_unfinished_training_is_neither_resumed_nor_dropped(site, tmp_path):
    torch.save({"format_version": 99}, checkpoint := tmp_path / "pooled.checkpoint")
    with pytest.raises(InputError, match="checkpoint format 99"):
        load_checkpoint(checkpoint)
    work = Workspace(site.config, PAST, np.zeros(1))
    decisions = plant(work.folder / "decisions.json")
    with pytest.raises(InputError, match="training format 99"):
        work.decisions(Days(training=(), validation=(), test=()))
    with pytest.raises(InputError, match="training format 99"):
        Workspace(site.config, PAST, np.ones(1))
    outcome = plant(site.config.state / "training/last.json")
    record_attempt(site.config.state, PAST, "started")
    assert (last_attempt(site.config.state), outcome.read_text(), decisions.read_text()) == (None, NEWER, NEWER)
