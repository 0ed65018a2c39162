"""The choice of a device. No test has a GPU: torch is told that there is one, and its kernel is a stand-in."""

from unittest.mock import Mock

import numpy as np
import pytest
import torch
from structlog.testing import capture_logs

from pqpf_core import load_weights
from pqpf_core.engines import hardware, load_engine
from pqpf_core.engines.hardware import best_device, describe_device, unusable_gpu
from tests.support.sites import train_tiny

NO_KERNEL = "CUDA error: no kernel image is available for execution on the device"


@pytest.fixture
def kernel(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(hardware, "_run_small_kernels", kernel := Mock())
    hardware._gpu_failure.cache_clear()
    yield kernel
    hardware._gpu_failure.cache_clear()


@pytest.fixture
def weights(weights_file):
    return load_weights(weights_file)


def test_trial_is_sound_on_a_device_that_works():
    assert hardware._gpu_failure(torch.device("cpu")) is None


def test_card_that_passes_is_chosen(kernel):
    assert (best_device().type, unusable_gpu()) == ("cuda", None)
    kernel.assert_called_once_with(torch.device("cuda"))


@pytest.mark.parametrize(
    ("cause", "advice"), [(NO_KERNEL, "built for CUDA 12.6"), ("CUDA error: out of memory", "nvidia-smi")]
)
def test_card_that_fails_is_tried_once_and_reported_with_advice(kernel, cause, advice):
    kernel.side_effect = RuntimeError(f"{cause}\nFor debugging consider passing CUDA_LAUNCH_BLOCKING=1")
    with capture_logs() as logs:
        assert [best_device().type, best_device().type] == ["cpu", "cpu"]
        assert "processor core" in describe_device()
        report = unusable_gpu()
    assert f"the processor is used ({cause}); " in report
    assert advice in report
    assert logs == [{"event": "the GPU cannot be used", "error": report, "log_level": "warning"}]
    assert kernel.call_count == 1


def test_forecasts_beside_a_failing_card_are_those_of_a_machine_without_one(weights, kernel, monkeypatch):
    def results():
        engines = [load_engine(name, weights.network()) for name in ("auto", "torch")]
        return [(engine.name, engine(np.ones((7, 32, 32), np.float32)).tobytes()) for engine in engines]

    kernel.side_effect = RuntimeError(NO_KERNEL)
    beside_the_card = results()
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert beside_the_card == results()


@pytest.mark.long
def test_training_beside_a_failing_card_uses_the_processor(kernel):
    kernel.side_effect = RuntimeError(NO_KERNEL)
    trained = train_tiny(max_epochs=1)
    assert {parameter.device.type for parameter in trained.network().parameters()} == {"cpu"}
    assert kernel.call_count == 1


def test_engine_for_the_processor_leaves_the_card_alone(weights, kernel):
    assert all("-cpu-" in load_engine(name, weights.network()).name for name in ("openvino", "eager"))
    kernel.assert_not_called()
