"""A checkpoint laid out like the paper's research code writes them, with random numbers."""

import numpy as np
import torch

NAME = "resunet_gamma_mixture_2025120100_12h_best.pth"


def research_checkpoint(width=4, seed=0):
    generator, state = torch.Generator().manual_seed(seed), {}

    def noise(*shape):
        return torch.randn(*shape, generator=generator)

    def conv(prefix, shape, outputs):
        state.update(
            {
                f"{prefix}.weight": noise(*shape) * (2.5 / np.prod(shape[1:])) ** 0.5,
                f"{prefix}.bias": noise(outputs) / 10,
            }
        )

    def normed(prefix, n, inputs, outputs, size):
        conv(f"{prefix}.{n}", (outputs, inputs, size, size), outputs)
        for key, mean in (("weight", 1), ("bias", 0), ("running_mean", 0), ("running_var", 1)):
            state[f"{prefix}.{n + 1}.{key}"] = mean + noise(outputs) / 10
        state[f"{prefix}.{n + 1}.num_batches_tracked"] = torch.tensor(9)

    def block(name, inputs, outputs):
        normed(f"{name}.conv_block", 0, inputs, outputs, 3)
        normed(f"{name}.conv_block", 3, outputs, outputs, 3)
        normed(f"{name}.shortcut", 0, inputs, outputs, 1)

    block("inc", 7, width)
    for n in range(1, 5):
        block(f"down{n}.1", width * 2 ** (n - 1), width * 2**n)
        channels = width * 2 ** (4 - n)
        conv(f"up{n}", (2 * channels, channels, 2, 2), channels)
        normed(f"att{n}.W_g", 0, channels, channels // 2, 1)
        normed(f"att{n}.W_x", 0, channels, channels // 2, 1)
        normed(f"att{n}.psi", 0, channels // 2, 1, 1)
        block(f"upconv{n}", 2 * channels, channels)
    conv("outc", (6, width, 1, 1), 6)
    return {
        "model_state_dict": state,
        "optimizer_state_dict": {"state": {}, "param_groups": [{"lr": np.float64(7e-4)}]},
        "normalization_stats": {
            "min": np.array([0, -900, 2, -3000, 0, -0.02, -0.02], np.float32),
            "max": [np.float64(high) for high in (8.66, 2500, 100, 21650, 866, 0.02, 0.02)],
        },
        "power_transform": 0.5,
        "climatology": {"shape_min": np.float32(0.35), "scale_min": np.float64(0.02)},
    }
