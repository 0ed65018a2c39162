import json
import shutil
import signal
import subprocess
from unittest.mock import Mock

import numpy as np
import pytest
import torch

from pqpf_core import ConfigError, load_weights
from pqpf_core.models.registry import Registry
from pqpf_core.storage.atomic import write_atomically
from pqpf_core.storage.locks import AlreadyRunningError
from pqpf_core.times import DAY
from tests.support import PQPF, eventually
from tests.support.checkpoints import research_checkpoint
from tests.support.sites import PAST
from trainer import gate, monthly, recipes
from trainer.fitting.survey import TooLittleDataError
from trainer.hindsight import ModelHistory
from trainer.monthly import train_month
from trainer.simulator.weather import Weather


def spy(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(
        module, name, lambda *arguments, **options: calls.append(arguments) or function(*arguments, **options)
    )
    return calls


@pytest.mark.long
def test_good_candidate_is_promoted_with_its_card_and_a_bad_one_is_refused(training_site, monkeypatch):
    site, registry = training_site, Registry(training_site.config.state)
    trained, tested, fits = (
        spy(monkeypatch, monthly, "train_networks"),
        spy(monkeypatch, gate, "score_models"),
        spy(monkeypatch, recipes, "fit"),
    )
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Registry, "promote", Mock(side_effect=KeyboardInterrupt))
        train_month(site.config, PAST)
    assert train_month(site.config, PAST).outcome == "promoted"
    assert len(trained) == 1

    data, test_keys = trained[0][0], tested[0][2]
    times = [{key.valid_time for key in keys} for keys in (data.training, data.validation, test_keys)]
    days = [{time.date() for time in part} for part in times]
    assert sum(map(len, days)) == len(set.union(*days)) == 20
    assert sum(map(len, times)) == len(set.union(*times)) == 80
    first = registry.serving()
    assert first.data_end == max(times[0] | times[1]) < min(times[2])
    warm_start, lead_3 = fits[1][0], load_weights(first.file_for(3))
    assert (fits[0][0].description.origin, warm_start.sha256) == ("untrained", lead_3.sha256)

    card = registry.card("2025-06")
    assert [set(part) for part in (card.days.training, card.days.validation, card.gate.days)] == days
    assert [window.cases for window in card.windows] == [80, 0, 0, 0]
    assert (card.simulated, card.settings["width"], len(card.curves["lead006.safetensors"])) == (True, 4, 3)
    assert set(card.gate.scores[0].brier) == {"candidate", "reference", "base rate"}
    assert all(score.new_events == score.events for score in card.gate.scores)

    # It learns nothing, and so forecasts the climate everywhere.
    refused = train_month(site.configure(training={"learning_rate": 1e-9, "max_epochs": 1, "leads": [6]}), PAST)
    assert (refused.outcome, refused.version, registry.serving()) == ("refused", "2025-06.2", first)
    assert "worse than that of 2025-06" in refused.reason
    assert {score.lead_hours for score in registry.card("2025-06.2").gate.scores} == {3, 6}
    history = ModelHistory.of(site.config)
    assert (history.for_run(PAST - DAY), history.for_run(PAST)) == (None, first)
    assert refused.reason in site.pqpf("status").stdout
    listed = json.loads(site.pqpf("models", "list", "--json").stdout)
    assert [(row["version"], row["serving"], row["gate"]["passed"], row["leads"]) for row in listed] == [
        ("2025-06", True, True, [3, 6]),
        ("2025-06.2", False, False, [6]),
    ]


@pytest.mark.long
def test_killed_training_resumes_to_the_same_weights_and_holds_its_lock_meanwhile(training_site):
    site = training_site
    site.configure(training={"recipe": "pooled", "max_epochs": 4})
    state, command = site.config.state, ("train", "--month", "2025-06")
    with subprocess.Popen([*PQPF, *command, "-c", site.path], stderr=subprocess.DEVNULL) as first:
        eventually(lambda: list(state.glob("training/work-*/*.checkpoint")))
        first.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(AlreadyRunningError, match="another training is already running"):
                train_month(site.config, PAST)
        finally:
            first.kill()
    assert Registry(state).names() == []
    assert "interrupted" in site.pqpf("status").stdout

    assert "resuming" in site.pqpf(*command).stderr
    train_month(site.config, PAST)
    resumed, undisturbed = (
        (Registry(state).folder(name) / "pooled.safetensors").read_bytes() for name in Registry(state).names()
    )
    assert resumed == undisturbed
    assert list(state.glob("training/work-*")) == []


@pytest.mark.long
def test_past_months_version_does_not_replace_a_later_one(training_site, weights_file, tmp_path):
    registry = Registry(training_site.config.state)
    load_weights(weights_file).describing(data_end=PAST + 90 * DAY).save(tmp_path / "later/weights.safetensors")
    registry.promote(registry.add("later", tmp_path / "later").name)
    attempt = train_month(training_site.configure(training={"leads": [3], "max_epochs": 1}), PAST)
    assert (attempt.outcome, attempt.reason) == ("refused", "later serves, and was trained on later weather")


@pytest.mark.long
def test_too_little_data_is_a_clear_refusal(site):
    site.feeds.write_archive(PAST - 2 * DAY, PAST - DAY, [3], every=24)
    with pytest.raises(TooLittleDataError, match=r"2 days have .* training.min_days is 6.* 2025-04-02 to 2025-05-31"):
        train_month(site.config, PAST)
    assert Registry(site.config.state).names() == []


def test_folder_of_checkpoints_becomes_a_version_that_can_be_promoted_and_rolled_back(site, weights_file, tmp_path):
    (folder := tmp_path / "checkpoints").mkdir()
    for seed, name in enumerate(("2025110100_3h", "2025120100_3h", "2025120100_6h")):
        torch.save(research_checkpoint(seed=seed), folder / f"resunet_gamma_mixture_{name}_best.pth")
    for other in ("noterrain_2026010100_3h", "2026010100_6h_season_DJF", "season_DJF"):
        torch.save(research_checkpoint(seed=9), folder / f"resunet_gamma_mixture_{other}_best.pth")
    registry = Registry(site.config.state)
    registry.promote(registry.add("own", weights_file.parent).name)
    assert "--lead is for one" in site.pqpf("models", "import", folder, "--lead", 3, succeeds=False).stderr
    site.pqpf("models", "import", folder)
    assert registry.serving().name == "own"

    site.pqpf("models", "promote", "imported")
    found = load_weights(registry.serving().file_for(1)).tensors["head.bias"]
    assert torch.equal(found, research_checkpoint(seed=1)["model_state_dict"]["outc.bias"])
    assert len(registry.serving().files) == 2
    assert not registry.promote("own", only_after=["own"])
    rows = json.loads(site.pqpf("models", "rollback", "--json").stdout)
    assert {row["version"]: row["serving"] for row in rows} == {"own": True, "imported": False}
    assert "smoothed reference" in site.pqpf("models", "rollback").stdout
    assert "nothing to roll back" in site.pqpf("models", "rollback", succeeds=False).stderr


def test_name_of_a_deleted_version_is_never_given_out_again(site, weights_file):
    registry = Registry(site.config.state)
    registry.promote(registry.add("2026-03", weights_file.parent).name)
    registry.roll_back()
    registry.add("2026-03.2", weights_file.parent)
    for name in registry.names():
        shutil.rmtree(registry.folder(name))
    assert registry.free_name("2026-03") == "2026-03.3"
    with pytest.raises(ConfigError, match="exists or once did"):
        registry.add("2026-03", weights_file.parent)


@pytest.mark.long
def test_version_reported_as_promoted_serves_although_a_deleted_one_had_its_months_name(training_site):
    registry = Registry(training_site.config.state)
    # As the first release left it: the deleted name stands only among the promotions.
    write_atomically(
        training_site.config.state / "models/serving.json", b'{"format_version": 1, "promotions": ["2025-06"]}'
    )
    attempt = train_month(training_site.configure(training={"leads": [3], "max_epochs": 4}), PAST)
    assert (attempt.outcome, attempt.version, registry.serving().name) == ("promoted", "2025-06.2", "2025-06.2")


@pytest.mark.long
def test_training_that_had_too_little_rain_takes_the_days_that_are_added(training_site, monkeypatch):
    site, radar = training_site, training_site.root / "feeds/mrms"
    site.configure(training={"leads": [3], "max_epochs": 1})
    radar.rename(site.root / "later")
    with monkeypatch.context() as patch:
        for source in ("observed", "forecast"):
            patch.setattr(Weather, source, lambda self, *_: np.zeros(self.grid.shape))
        site.feeds.write_archive(PAST - 7 * DAY, PAST - DAY, [3], every=24)
    with pytest.raises(TooLittleDataError, match="0 wet points"):
        train_month(site.config, PAST)
    for day in sorted((site.root / "later").iterdir())[:13]:
        day.rename(radar / day.name)
    card = Registry(site.config.state).card(train_month(site.config, PAST).version)
    assert min(card.days.training) == (PAST - 20 * DAY).date()
