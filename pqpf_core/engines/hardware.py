"""Which device and precision torch should use on this machine."""

import torch

NARROWEST_IN_BFLOAT16 = 8
"""Few channels cannot average rounding errors out: bfloat16 moved a probability by 0.013 at width 4,
against 0.004 at width 8. So narrow a network is quick in float32 anyway."""


def best_device() -> torch.device:
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


def has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware itself does bfloat16; emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and bool(torch.cpu.get_capabilities().get("avx512_bf16"))
