"""The int8 and distilled forms: their accuracy on held-out simulated days, and what the gate makes of them."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import torch
from scipy import integrate, stats

from pqpf_core import Field, Mixture, PqpfError, Predictor, forecast_network, load_weights
from pqpf_core.config.schema import Training
from pqpf_core.method.limits import ParameterLimits
from pqpf_core.models.card import Score, Verdict
from pqpf_core.models.model import open_model
from pqpf_core.models.registry import Registry
from pqpf_core.times import HOUR
from tests.support.sites import PAST, TINY, simulated_cases, simulated_hour, tiny_data, train_tiny
from trainer import gate
from trainer.compression import fidelity
from trainer.compression.forms import compress
from trainer.compression.imported import add_int8_ranges
from trainer.fitting.distillation import divergence
from trainer.monthly import train_month
from trainer.simulator.weather import Weather, simulated_grid

THRESHOLDS = (0.25, 1, 2.5, 5)


def against_eager(full, form, folder, **settings):
    """The engine, the share of points within 0.01, and the Brier score's excess by threshold."""
    compress(open_model(full), tiny_data(), Training(**TINY | settings, compress=form), folder)
    weather, agreement, errors = Weather(simulated_grid(96, 192)), fidelity.Agreement(), np.zeros((2, len(THRESHOLDS)))
    predictors = Predictor(load_weights(*folder.glob("*.safetensors"))), Predictor(load_weights(full), "eager")
    for case in simulated_cases(weather, range(100, 120)):
        rain, humidity = (
            Field(values, weather.grid, case.init_time, case.valid_time)
            for values in (case.precipitation_mm, case.humidity_percent)
        )
        pair = [forecast_network(rain, humidity, weather.terrain, p, thresholds_mm=THRESHOLDS) for p in predictors]
        events = np.stack([case.observed_mm >= threshold - 1e-3 for threshold in THRESHOLDS])
        errors += [np.nansum(np.square(forecast.probabilities - events), (1, 2)) for forecast in pair]
        agreement.add(*pair)
    assert np.nanstd(pair[1].probabilities[0]) > 0.1
    return predictors[0], agreement.share, errors[0] / errors[1] - 1


@pytest.mark.long
def test_int8_keeps_the_brier_score_and_nearly_every_point(wide_weights_file, tmp_path):
    predictor, share, excess = against_eager(wide_weights_file, "int8", tmp_path)
    assert predictor.engine.name == "openvino-cpu-int8"
    assert share >= 0.999
    assert np.abs(excess).max() <= 0.003

    rain, *others = simulated_hour((96, 192))
    storm = replace(rain, values=rain.values * 75 / rain.values.max())
    eager = Predictor(load_weights(wide_weights_file), "eager")
    ours, theirs = (forecast_network(storm, *others, each).probabilities for each in (predictor, eager))
    assert np.nanmax(np.abs(ours - theirs)) < 0.03


@pytest.mark.long
def test_distilled_network_keeps_the_brier_score_up_to_5_mm(tmp_path):
    settings = {"max_epochs": 1, "learning_rate": 7e-4, "batch_size": 8, "normalisation": "paper"}
    train_tiny(width=24, **settings).save(teacher := tmp_path / "teacher/weights.safetensors")
    predictor, _, excess = against_eager(teacher, "distilled", tmp_path, batch_size=8, student_epochs=8)
    assert predictor.weights.description.width == 8
    assert excess.max() <= 0.01


def test_divergence_is_that_of_the_densities():
    teacher, student = torch.tensor([[0.3, -1, 0.5, 1, 2, 0.2], [-0.5, 0.4, 1, 0.1, 1, 1.5]])

    def parts(logits):
        dry, weight, a, s, b, t = (value.item() for value in Mixture.from_logits(logits).parameters.values())
        return dry, [((1 - dry) * weight, stats.gamma(a, scale=s)), ((1 - dry) * (1 - weight), stats.gamma(b, scale=t))]

    (dry, wet), (other_dry, other_wet) = parts(teacher), parts(student)
    expected = dry * np.log(dry / other_dry)
    for (p, f), (q, g) in zip(wet, other_wet, strict=True):
        expected += p * (
            np.log(p / q) + integrate.quad(lambda y, f, g: f.pdf(y) * (f.logpdf(y) - g.logpdf(y)), 0, 99, (f, g))[0]
        )
    found = divergence(torch.stack([student, teacher]), teacher.expand(2, 6), ParameterLimits())
    assert found.tolist() == pytest.approx([expected, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("form", "excess", "close", "reason"),
    [
        ("int8", {1: 0.002}, 9990, "better than"),
        ("int8", {10: 0.004}, 10_000, "at 10 mm its Brier score is 0.40% above"),
        ("int8", {}, 9989, "only 99.89% of points"),
        ("distilled", {5: 0.009, 10: 0.03}, 0, "better than"),
        ("distilled", {5: 0.011}, 10_000, "at 5 mm its Brier score is 1.10% above"),
        ("distilled", {10: 9}, 10_000, "worse than that of the reference"),
    ],
)
def test_gate_holds_each_form_to_its_limits(form, excess, close, reason):
    briers = {t: {"candidate": 0.1, "compressed": 0.1 * (1 + excess.get(t, 0)), "reference": 0.2} for t in (1, 5, 10)}
    scores = [Score(lead_hours=3, threshold_mm=t, points=9000, events=900, brier=b) for t, b in briers.items()]
    full = Verdict(passed=True, reason="", days=(PAST.date(),))
    verdict = gate.judge_compressed(
        form, scores, fidelity.Agreement(Counter({3: 10_000, 6: 10**6}), Counter({3: close, 6: 10**6})), full
    )
    assert reason in verdict.reason
    assert verdict.passed == (reason == "better than")


def test_distilled_form_is_judged_even_if_every_threshold_lies_above_5_mm():
    score = Score(lead_hours=3, threshold_mm=6.35, points=9000, events=900, brier={"ours": 0.15, "full": 0.1})
    assert "50.00% above" in fidelity.fault("distilled", [score], "ours", fidelity.Agreement())


@pytest.mark.long
def test_retraining_serves_the_quicker_form_only_if_it_passes(training_site, monkeypatch):
    site, registry = training_site, Registry(training_site.config.state)
    config = site.configure(training={"leads": [3], "compress": "int8"})
    attempt = train_month(config, PAST)
    assert (attempt.outcome, registry.serving().name) == ("promoted", "2025-06")
    assert "2025-06-int8 was refused" in attempt.reason
    assert not registry.card("2025-06-int8").gate.passed

    registry.roll_back()
    monkeypatch.setattr(fidelity, "fault", lambda *_: None)
    assert train_month(config, PAST).version == registry.serving().name == "2025-06.2-int8"
    site.feeds.write_run(site.run, [3])
    site.pqpf("run", "--once")
    assert site.record(3)["engine"] == "openvino-cpu-int8"


@pytest.mark.long
def test_imported_weights_get_their_ranges_from_recent_forecasts_or_refused(
    site, wide_weights_file, weights_file, tmp_path
):
    site.weather = Weather(simulated_grid(96, 192))
    site.feeds = replace(site.feeds, weather=site.weather)
    site.feeds.write_terrain()
    copies = [tmp_path / name for name in ("wide", "narrow")]
    for copy, original in zip(copies, (wide_weights_file, weights_file), strict=True):
        copy.write_bytes(original.read_bytes())

    def add_ranges(path):
        return add_int8_ranges(site.config, [path], datetime.now(UTC), lambda _: None)

    with pytest.raises(PqpfError, match="needs at least 3 runs"):
        add_ranges(copies[0])
    for age in range(18):
        site.feeds.write_run(site.run - 24 * age * HOUR, [6])
    assert add_ranges(copies[0]).points == {6: 2 * 64 * 160}
    assert load_weights(copies[0]).description.int8_ranges
    with pytest.raises(PqpfError, match="do not suit int8: only"):
        add_ranges(copies[1])
