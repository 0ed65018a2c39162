import hashlib
import json
import os
from dataclasses import replace

import numpy as np
import pytest
import safetensors.torch
import torch
from torch.nn import functional

from pqpf_core import ConfigError, InputError, Predictor, forecast_network, import_checkpoint, load_weights
from pqpf_core.inference.best_method import BestMethod
from pqpf_core.models.model import open_model
from pqpf_core.models.registry import Registry
from tests.support import pqpf
from tests.support.checkpoints import NAME, research_checkpoint
from tests.support.sites import simulated_hour


def research_forward(state, x):
    """The paper's network, worked straight from a checkpoint's own keys."""

    def normed(x, prefix, n=0):
        weight = state[f"{prefix}.{n}.weight"]
        x = functional.conv2d(x, weight, state[f"{prefix}.{n}.bias"], padding=weight.shape[-1] // 2)
        return functional.batch_norm(
            x, *(state[f"{prefix}.{n + 1}.{k}"] for k in ("running_mean", "running_var", "weight", "bias"))
        )

    def block(x, name):
        return (
            normed(normed(x, f"{name}.conv_block").relu(), f"{name}.conv_block", 3) + normed(x, f"{name}.shortcut")
        ).relu()

    levels = [block(x, "inc")]
    for n in range(1, 5):
        levels.append(block(functional.max_pool2d(levels[-1], 2), f"down{n}.1"))
    x = levels.pop()
    for n in range(1, 5):
        up, skip = functional.conv_transpose2d(x, state[f"up{n}.weight"], state[f"up{n}.bias"], stride=2), levels.pop()
        gate = normed((normed(up, f"att{n}.W_g") + normed(skip, f"att{n}.W_x")).relu(), f"att{n}.psi").sigmoid()
        x = block(torch.cat([skip * gate, up], 1), f"upconv{n}")
    return functional.conv2d(x, state["outc.weight"], state["outc.bias"])


def save_for_lead(weights, lead, path):
    weights.describing(lead_hours=lead).save(path)


@pytest.mark.long
def test_imported_checkpoint_computes_what_the_research_network_does(tmp_path):
    torch.save(checkpoint := research_checkpoint(), tmp_path / NAME)
    pqpf("models", "import", tmp_path / NAME, "--out", tmp_path / "weights.safetensors")
    weights, x = load_weights(tmp_path / "weights.safetensors"), torch.rand(1, 7, 32, 48)
    torch.testing.assert_close(weights.network()(x), research_forward(checkpoint["model_state_dict"], x))
    about = weights.description
    assert (about.width, about.lead_hours, about.power, about.origin) == (4, 12, 0.5, "imported")
    assert (about.limits.shape_min, about.limits.scale_min) == pytest.approx((0.35, 0.02))
    assert about.bounds.lower == pytest.approx(checkpoint["normalization_stats"]["min"])
    assert f"{about.data_end:%Y%m%d%H}" == "2025120100"


def test_checkpoint_from_numpy_1_and_data_parallel_is_imported(tmp_path):
    checkpoint = research_checkpoint()
    checkpoint["model_state_dict"] = {f"module.{key}": value for key, value in checkpoint["model_state_dict"].items()}
    torch.save(checkpoint, path := tmp_path / NAME, _use_new_zipfile_serialization=False)
    assert b"numpy._core" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"numpy._core", b"numpy.core"))
    assert import_checkpoint(path).description.width == 4


def test_checkpoint_never_runs_code(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    torch.save(research_checkpoint() | {"extra": MakesAFolder()}, tmp_path / NAME)
    with pytest.raises(InputError, match="only tensors and numbers"):
        import_checkpoint(tmp_path / NAME)
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda c: c.pop("normalization_stats"), "no 'normalization_stats'"),
        (lambda c: c["normalization_stats"].update(min=np.zeros(5)), "needs 7"),
        (lambda c: c["model_state_dict"].pop("up2.bias"), "does not fit"),
        (lambda c: c["model_state_dict"]["outc.bias"].fill_(np.nan), "impossible numbers"),
    ],
)
def test_faulty_checkpoint_is_refused(spoil, cause, tmp_path):
    spoil(checkpoint := research_checkpoint())
    torch.save(checkpoint, tmp_path / NAME)
    with pytest.raises(InputError, match=f"{NAME}: .*{cause}"):
        import_checkpoint(tmp_path / NAME)


def test_weights_describe_themselves_and_save_to_the_same_bytes(weights_file, tmp_path):
    with safetensors.safe_open(weights_file, "pt") as file:
        about = json.loads(file.metadata()["pqpf"])
    assert (about["format_version"], about["width"], about["step_mm"], len(about["channels"])) == (3, 4, 0.1, 7)
    weights = load_weights(weights_file)
    weights.save(tmp_path / "again")
    assert weights.sha256 == hashlib.sha256((tmp_path / "again").read_bytes()).hexdigest()


@pytest.mark.parametrize("read", [load_weights, open_model])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-100], "not a whole safetensors"),
        (lambda data: data.replace(b'format_version\\":3', b'format_version\\":9'), "upgrade pqpf"),
        (lambda data: safetensors.torch.save(safetensors.torch.load(data)), "without the description"),
    ],
)
def test_faulty_weights_are_refused(read, spoil, cause, weights_file, tmp_path):
    (tmp_path / "bad").write_bytes(spoil(weights_file.read_bytes()))
    with pytest.raises(InputError, match=f"bad: .*{cause}"):
        read(tmp_path / "bad")


def test_nearest_trained_lead_serves(weights_file, tmp_path):
    weights = load_weights(weights_file)
    for lead in range(3, 49, 3):
        save_for_lead(weights, lead, tmp_path / f"{lead}.safetensors")
    model = open_model(tmp_path)
    assert [int(model.file_for(lead).stem) for lead in (1, 4, 5, 7, 8, 46, 47, 48)] == [3, 3, 6, 6, 9, 45, 48, 48]
    save_for_lead(weights, 3, tmp_path / "twin.safetensors")
    with pytest.raises(InputError, match="keep one"):
        open_model(tmp_path)


def test_registry_serves_what_was_promoted_and_never_overwrites(weights_file, tmp_path):
    registry = Registry(tmp_path)
    registry.add("first", weights_file.parent)
    assert registry.serving() is None
    registry.promote("first")
    assert Registry(tmp_path).serving().name == "first"
    for mistake in (lambda: registry.add("first", weights_file.parent), lambda: registry.promote("../first")):
        with pytest.raises(ConfigError):
            mistake()


def test_weights_that_need_nothing_of_a_later_format_are_written_in_the_earlier(weights_file, tmp_path):
    without_tail = load_weights(weights_file).describing(tail=None, proven_up_to_mm=None)
    assert json.loads(without_tail.description.encode())["format_version"] == 2
    assert without_tail.description.floor_mm == 0.25
    without_tail.describing(floor_mm=0).save(tmp_path / "plain.safetensors")
    assert load_weights(tmp_path / "plain.safetensors").description.format_version == 1
    assert b"floor_mm" not in (tmp_path / "plain.safetensors").read_bytes()


def test_other_weights_under_the_same_name_size_and_time_are_loaded(weights_file, tmp_path):
    weights, path, best_method = load_weights(weights_file), tmp_path / "weights.safetensors", BestMethod("eager")
    other = replace(weights, tensors={**weights.tensors, "head.bias": weights.tensors["head.bias"] + 1})
    for each in (weights, other):
        each.save(path)
        os.utime(path, (0, 0))
        assert best_method.predictor(open_model(path, "2026-03"), 6).weights.sha256 == each.sha256


def test_imported_checkpoint_has_its_logits_clamped_as_in_the_research_code(tmp_path):
    checkpoint = research_checkpoint()
    checkpoint["model_state_dict"]["outc.bias"][3] = 60
    torch.save(checkpoint, tmp_path / NAME)
    made = forecast_network(*simulated_hour(), Predictor(import_checkpoint(tmp_path / NAME), "eager"))
    assert made.mixture.scale1.max().item() == pytest.approx(10.02, abs=1e-3)
