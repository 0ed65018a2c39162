"""Trying an idea on a live site's state: nothing that serves may change."""

import csv
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import trainer
from pqpf_core import ConfigError, PqpfError, load_calibration, load_config, load_weights
from pqpf_core.models.calibration_store import CalibrationStore
from pqpf_core.models.card import CARD_NAME, Card, Verdict
from pqpf_core.models.registry import Registry
from pqpf_core.times import DAY
from tests.support import grib
from tests.support.predictors import NEIGHBOURS
from tests.support.sites import PAST, TINY, period
from trainer import monthly
from trainer.simulator.feeds import GRAF
from trainer.workspace import was_trained

JUNE = PAST + 20 * DAY
RUNS = period(JUNE, JUNE + 5 * DAY)


def live_state(config):
    """All but the caches, the locks, and what trials add."""
    files = (path for path in config.state.rglob("*") if path.is_file())
    is_live = re.compile(r"(?!cache/|.*lock$|.*trial|models/serving.json)").match
    found = {path: path.read_bytes() for path in files if is_live(path.relative_to(config.state).as_posix())}
    return found, Registry(config.state).promotions()


def rows(path, **wanted):
    with path.open() as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def test_trial_that_passes_the_gate_neither_serves_nor_settles_the_month(training_site):
    site, config = training_site, training_site.configure(training={"leads": [3], "max_epochs": 4})
    (unfinished := config.paths.training / "work-2025-06-0123456789ab/regression.json").parent.mkdir(parents=True)
    unfinished.touch()
    before = live_state(config)
    assert "The trial 2025-06-trial passed the gate" in site.pqpf("train", "--month", "2025-06", "--no-promote").stdout
    assert live_state(config) == before
    shutil.rmtree(unfinished.parent)
    assert not was_trained(config.state, PAST)
    assert site.pqpf("models", "list").stdout.startswith("trial    2025-06-trial  ")
    assert "by its name" in site.pqpf("models", "promote", succeeds=False).stderr
    site.pqpf("models", "promote", "2025-06-trial")
    assert Registry(config.state).serving().name == "2025-06-trial"


@pytest.mark.long
def test_fine_tuning_starts_from_the_origin_and_inherits_what_it_has_seen(training_site, weights_file, tmp_path):
    """It learns nothing here, so what comes out must be the origin, whatever the site's own settings are."""
    origin = load_weights(weights_file).describing(data_start=PAST - 400 * DAY, data_end=PAST - 30 * DAY)
    origin.save(path := tmp_path / "origin.safetensors")
    idle = {"leads": [3], "width": 8, "recipe": "pooled", "learning_rate": 1e-9, "max_epochs": 1}
    version = trainer.train(config := training_site.configure(training=idle), "2025-06", start_from=path)
    tuned = load_weights(version.folder / "lead003.safetensors")
    assert tuned.tensors["head.weight"].numpy() == pytest.approx(origin.tensors["head.weight"].numpy(), abs=1e-5)
    about = tuned.description
    assert (about.width, about.bounds, about.data_start) == (4, origin.description.bounds, PAST - 400 * DAY)
    assert (version.card.started_from.partition("@")[0], version.card.is_trial) == ("origin.safetensors", True)
    assert len(version.verdict.days) == 3
    assert Registry(config.state).serving() is None


@pytest.mark.long
@pytest.mark.parametrize(
    ("data_end", "reason"),
    [(PAST, "no test day is unseen"), (None, "Beware: origin.* does not say what it was trained")],
)
def test_gate_does_not_trust_days_that_the_origin_may_have_seen(
    training_site, weights_file, tmp_path, data_end, reason
):
    load_weights(weights_file).describing(data_end=data_end).save(path := tmp_path / "origin.safetensors")
    training_site.configure(training={"leads": [3], "max_epochs": 1})
    assert re.search(reason, training_site.pqpf("train", "--month", "2025-06", "--from", path).stdout)


@pytest.mark.long
def test_interrupted_trial_resumes_and_a_training_in_between_leaves_it_alone(training_site, monkeypatch):
    config = training_site.configure(training={"leads": [3], "max_epochs": 1})
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(monthly._Retraining, "_examine", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        trainer.train(config, PAST)
    (weights,) = config.paths.training.glob("trial-*/*.safetensors")
    monthly.train_month(config, PAST)
    assert was_trained(config.state, PAST)
    monkeypatch.setattr("trainer.recipes._train", None)
    trained = weights.read_bytes()
    assert (trainer.train(config, PAST).folder / weights.name).read_bytes() == trained


def test_version_of_another_site_is_imported_without_its_verdict(site, weights_file, tmp_path):
    (theirs := tmp_path / "2025-06").mkdir()
    shutil.copy(weights_file, theirs / "lead006.safetensors")
    verdict = Verdict(passed=True, reason="it was better in Europe")
    Card(created=PAST + DAY, origin="trained", month="2025-06", gate=verdict).write(theirs / CARD_NAME)
    assert "Added version europe" in site.pqpf("models", "import", theirs, "--name", "europe").stdout
    registry = Registry(site.config.state)
    assert (registry.folder("europe") / "lead006.safetensors").read_bytes() == weights_file.read_bytes()
    assert (registry.card("europe").gate_elsewhere, registry.serving()) == (verdict, None)
    assert not was_trained(site.config.state, PAST)
    assert "not gated here" in site.pqpf("models", "list").stdout
    assert json.loads(site.pqpf("models", "list", "--json").stdout)[0]["gate"] is None

    (path := theirs / "lead006.safetensors").write_bytes(weights_file.read_bytes()[:-100])
    assert str(path) in site.pqpf("models", "import", theirs, succeeds=False).stderr
    assert registry.names() == ["europe"]


@pytest.fixture
def june(site):
    site.configure(precipitation={"run_every": 24})
    site.feeds.write_archive(JUNE, JUNE + 5 * DAY, [6], every=24)
    return site


@pytest.mark.long
def test_all_that_are_named_are_scored_on_the_same_points_and_in_pairs(june, weights_file, calibration_file, tmp_path):
    load_weights(weights_file).describing(data_end=PAST).save(network := tmp_path / "net.safetensors")
    seen = load_calibration(calibration_file).model_copy(update={"data_end": JUNE})
    stored = CalibrationStore(june.config.state).add(seen).name
    before, named = live_state(june.config), ["--model", network, "--model", calibration_file, "--model", stored]
    said = june.pqpf("verify", *RUNS, *named, "--sigmas", "none", "--out", out := tmp_path / "report").stdout
    assert f"Scored 5 SIMULATED hours (net, calibration, {stored} and reference)" in said
    assert f"1 x the data of {stored} is not known to end before the run" in said
    assert re.search(r"At 0.25 mm, net gains \S+% on calibration \(95% interval \S+% to \S+%\)", said)
    assert live_state(june.config) == before

    part = {"threshold": "0.25", "terrain": "all"}
    scores = {row["method"]: row for row in rows(out / "scores.csv", **part)}
    assert len({row["n"] for row in scores.values()}) == 1
    pairs = {(row["method"], row["against"]): row for row in rows(out / "differences.csv", **part)}
    assert len(pairs) == 6
    # These two differ in name alone, which only a paired interval can show so exactly.
    assert [pairs["calibration", stored][end] for end in ("low", "gain", "high")] == ["0", "0", "0"]
    alone = trainer.verify(june.path, JUNE + DAY, JUNE + 5 * DAY, models={"alone": network}, sigmas=())
    assert float(scores["net"]["brier"]) == pytest.approx(alone.scores.brier[0])
    assert "Gain of calibration on<br>reference" in (out / "report.html").read_text()


def test_comparison_says_when_a_calibration_went_without_its_predictors(june, neighbours_file):
    june.feeds.write_precipitation(JUNE, 5)
    config = load_config(june.path, predictors=NEIGHBOURS[:1])
    found = trainer.verify(config, JUNE, JUNE + 5 * DAY, models={"new": neighbours_file}, leads=[6], sigmas=())
    assert {
        "in 5 of 6 hours new went without its predictor 'hour before', which was absent or bad",
        "in 6 of 6 hours new went without its predictor 'run before', which this configuration does not declare",
    } <= set(found.caveats)


def test_report_of_a_comparison_opens_with_the_first_against_the_second(june, calibration_file, tmp_path):
    """These two are the same, and both beat the reference."""
    models = dict.fromkeys(["new", "old"], calibration_file)
    page = trainer.verify(june.path, JUNE, JUNE + 5 * DAY, models=models, sigmas=()).write(tmp_path / "report")
    assert "the forecasts of new are about as good as those of old" in page.read_text()


def test_maps_of_a_comparison_show_every_model(june, calibration_file):
    models = dict.fromkeys(["first", "second", "third"], calibration_file)
    found = trainer.verify(june.path, JUNE, JUNE, models=models, sigmas=())
    titles = [axes.get_title().partition(":")[0] for axes in found.figures["case_1"].axes if axes.get_title()]
    assert titles == ["Model precipitation, mm", *models, "Reference"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["verify", "--model", "a.json", "--model", "a.json"], "a.json: is given twice"),
        (["verify", "--model", "a", "--model", "b", "--area-km", 48], "--area-km scores one network"),
        (["replay", "--model", "a", "--model", "b"], "a replay takes one --model"),
    ],
)
def test_no_model_is_passed_over_in_silence(site, tmp_path, command, message):
    assert message in site.pqpf(*command, *RUNS, "--out", tmp_path / "out", succeeds=False).stderr


def test_faulty_arguments_are_explained(june, calibration_file):
    with pytest.raises(ConfigError, match="forecasts 1 h at a time, but 6 h are to be scored"):
        trainer.verify(june.path, JUNE, JUNE, models={"hours": calibration_file}, total=6)
    with pytest.raises(ConfigError, match="is the name of a method"):
        trainer.verify(june.path, JUNE, JUNE, models={"reference": calibration_file})
    with pytest.raises(ConfigError, match="'June' is not a time"):
        trainer.train(june.path, "June")
    with pytest.raises(ConfigError, match="'' is not a time"):
        trainer.calibrate(june.path, end="")
    with pytest.raises(PqpfError, match="nothing could be scored"):
        trainer.verify(june.path, "2024-01-01", "2024-01-02T12")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"leads": 6}, "leads = 6: give a list of whole numbers from 1 to 120"),
        ({"leads": "6,12"}, "leads = '6,12': give a list"),
        ({"sigmas": [0, 5]}, r"sigmas = \[0, 5\]: give a list of whole numbers from 1 to 500"),
        ({"sigmas": [-5]}, "give a list of whole numbers from 1 to 500"),
        ({"total": "6h"}, "total = '6h': give one of"),
        ({"models": ["a.json", "b.json"]}, "give each a name"),
        ({"models": {1: "a.json"}}, "give each a name in text"),
        ({"any_weights": "False"}, "give True or False"),
        ({"models": {"new": None}}, "give a trained version, a name or a path"),
        ({"end": 20250621}, "20250621 is not a time"),
    ],
)
def test_argument_of_the_wrong_shape_is_refused_by_name(site, arguments, message):
    with pytest.raises(ConfigError, match=message):
        trainer.verify(site.path, **{"start": JUNE, "end": JUNE} | arguments)


def test_order_and_repeats_of_leads_and_sigmas_change_no_score(june):
    tidy = trainer.verify(june.path, JUNE, JUNE, leads=[6], sigmas=[5, 20])
    untidy = trainer.verify(june.path, JUNE, JUNE, leads=np.array([6.0, 6.0]), sigmas=[20, 5, 20], total=1.0)
    assert untidy.scores.equals(tidy.scores)
    assert list(untidy.figures["sigma"].axes[0].lines[0].get_xdata()) == [5, 20]


@pytest.mark.long
def test_trial_calibration_is_written_to_its_file_alone(training_site, tmp_path):
    said = training_site.pqpf("calibrate", "--end", "2025-06-01", "--days", 3, "--out", path := tmp_path / "trial.json")
    assert load_calibration(path).verdict.reason in said.stdout
    assert live_state(training_site.config) == ({}, [])


@pytest.mark.long
def test_page_of_the_manual_runs_as_it_is_written(training_site, monkeypatch):
    """On a small network and three leads. The model's files get a CAPE that knows where it will rain."""
    site, leads = training_site, [6, 12, 48]
    site.configure(
        training=TINY | {"leads": [6], "max_epochs": 2}, precipitation={"run_every": 12}, calibration={"days": 12}
    )
    site.feeds.write_archive(PAST, PAST + 5 * DAY, leads, every=12)
    for path in (folder := site.root / "feeds/graf").rglob("*.grb2"):
        times = GRAF.parse(path.relative_to(folder).as_posix())
        cape = 2000 * site.weather.true_exceedance(times.valid, [0.25])[0]
        keys = {"parameterCategory": 7, "parameterNumber": 6, "typeOfFirstFixedSurface": 1}
        path.write_bytes(path.read_bytes() + grib.message(cape, init=times.init, forecastTime=times.lead_hours, **keys))
    monkeypatch.chdir(site.root)
    page, values = (Path(__file__).parents[2] / "docs/notebook.md").read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(block, values)
    assert {path.name for path in (site.root / "june").iterdir()} >= {"report.html", "reliability_48.png", "gaps.csv"}
    assert values["with_cape"].predictor_trials[0].kept
    gains = values["compared"].gains.query("against == 'plain' and terrain == 'all' and threshold == 0.25")
    assert gains.low.item() > 0
    assert values["compared"].simulated
    assert live_state(site.config) == ({}, [])
