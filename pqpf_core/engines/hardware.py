"""Which device and precision torch should use on this machine."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import structlog
import torch

from pqpf_core.machine import usable_cores

log = structlog.get_logger()

NARROWEST_IN_BFLOAT16 = 8
"""Few channels cannot average rounding errors out: bfloat16 moved a probability by 0.013 at width 4,
against 0.004 at width 8. So narrow a network is quick in float32 anyway."""


_NVIDIA, _DISPLAY_CONTROLLER = "0x10de", "0x03"
"""PCI's vendor number, and the start of its class number."""


def best_device() -> torch.device:
    """A GPU only if it has been seen to work."""
    gpu = _offered_gpu()
    return gpu if gpu is not None and _gpu_failure(gpu) is None else torch.device("cpu")


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware itself does bfloat16; emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and bool(torch.cpu.get_capabilities().get("avx512_bf16"))


def describe_device() -> str:
    device = best_device()
    if device.type == "cuda":
        return f"the GPU {torch.cuda.get_device_name(device)}"
    if device.type == "mps":
        return "Apple's GPU"
    return "one processor core" if usable_cores() == 1 else f"{usable_cores()} processor cores"


def unusable_gpu(pci_devices: Path = Path("/sys/bus/pci/devices")) -> str | None:
    """Why torch cannot use this machine's GPU. None if it can, or if there is none."""
    if (gpu := _offered_gpu()) is not None:
        return _gpu_failure(gpu)
    if not any(map(_is_nvidia_card, pci_devices.glob("*"))):
        return None
    if torch.version.cuda is None:
        cause = f"torch {torch.__version__} was built without CUDA"
    elif (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is not None:
        cause = f"CUDA_VISIBLE_DEVICES is {visible!r}"
    elif not Path("/dev/nvidiactl").exists():
        cause = "/dev/nvidiactl is absent: the driver is not loaded, or systemd's unit lacks the drop-in for a GPU"
    else:
        cause = f"its driver may be too old for CUDA {torch.version.cuda}, or its device files may be closed to pqpf"
    return f"this machine has an NVIDIA GPU that cannot be used; {cause}"


def _offered_gpu() -> torch.device | None:
    """torch offers any card that the driver knows, even one for which it has no kernels."""
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps") if torch.backends.mps.is_available() else None


@cache
def _gpu_failure(gpu: torch.device) -> str | None:
    """Tried, and logged, once in a process."""
    try:
        _run_small_kernels(gpu)
    # Not every failure of CUDA's start is a RuntimeError.
    except Exception as error:
        cause = str(error).strip().partition("\n")[0] or type(error).__name__
        failure = f"this machine's GPU failed a trial, so the processor is used ({cause}); {_advice(gpu, cause)}"
        log.warning("the GPU cannot be used", error=failure)
        return failure
    return None


def _run_small_kernels(device: torch.device) -> None:
    """One of torch's own and one of cuDNN's, which drops old cards separately. A failure may show only in `item`."""
    ones = torch.ones(1, 8, 8, 8, device=device)
    torch.nn.functional.conv2d(ones, ones[..., :3, :3]).sum().item()


def _advice(gpu: torch.device, cause: str) -> str:
    if gpu.type != "cuda":
        return "check that this release of torch supports this Mac"
    if "out of memory" in cause or "busy" in cause:
        return "see with nvidia-smi what else is using it, and then restart pqpf"
    return (
        f"torch {torch.__version__} may have no kernels for this card. For a V100 or older, install the same release "
        "of torch built for CUDA 12.6. To choose another card, set CUDA_VISIBLE_DEVICES"
    )


def _is_nvidia_card(device: Path) -> bool:
    with suppress(OSError):
        vendor, kind = ((device / name).read_text().strip() for name in ("vendor", "class"))
        return vendor == _NVIDIA and kind.startswith(_DISPLAY_CONTROLLER)
    return False
