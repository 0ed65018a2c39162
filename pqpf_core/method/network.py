"""The Attention Residual U-Net, at any width."""

import torch
from torch import Tensor, nn

from pqpf_core.method.features import CHANNELS

LEVELS = 4
"""Poolings between the grid and the bridge."""

STRIDE = 2**LEVELS
"""Both sides of an input must be a multiple of this."""

OUTPUTS = 6


class NormedConv(nn.Module):
    """A size-keeping convolution and its batch normalisation."""

    def __init__(self, inputs: int, outputs: int, size: int) -> None:
        super().__init__()
        self.conv = nn.Conv2d(inputs, outputs, size, padding=size // 2)
        self.norm = nn.BatchNorm2d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.norm(self.conv(x))


class ResidualBlock(nn.Module):
    """Two 3x3 convolutions beside a shortcut."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.first = NormedConv(inputs, outputs, 3)
        self.second = NormedConv(outputs, outputs, 3)
        self.shortcut = NormedConv(inputs, outputs, 1) if inputs != outputs else None

    def forward(self, x: Tensor) -> Tensor:
        bypass = x if self.shortcut is None else self.shortcut(x)
        return torch.relu(self.second(torch.relu(self.first(x))) + bypass)


class AttentionGate(nn.Module):
    """Scales each point of a skip connection by a learned factor between 0 and 1."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        inner = max(1, channels // 2)
        self.query = NormedConv(channels, inner, 1)
        self.key = NormedConv(channels, inner, 1)
        self.score = NormedConv(inner, 1, 1)

    def forward(self, upsampled: Tensor, skip: Tensor) -> Tensor:
        return skip * torch.sigmoid(self.score(torch.relu(self.query(upsampled) + self.key(skip))))


class DecoderStage(nn.Module):
    """Doubles the resolution and merges the encoder's features of that level."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.up = nn.ConvTranspose2d(2 * channels, channels, 2, stride=2)
        self.gate = AttentionGate(channels)
        self.block = ResidualBlock(2 * channels, channels)

    def forward(self, coarse: Tensor, skip: Tensor) -> Tensor:
        upsampled = self.up(coarse)
        return self.block(torch.cat([self.gate(upsampled, skip), upsampled], dim=1))


class AttentionResUNet(nn.Module):
    """Maps (batch, 7, y, x) normalised features to (batch, 6, y, x) mixture logits."""

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        self.width = width
        widths = [width * 2**level for level in range(LEVELS + 1)]
        self.encoder = nn.ModuleList(map(ResidualBlock, [len(CHANNELS), *widths], widths))
        self.decoder = nn.ModuleList(map(DecoderStage, reversed(widths[:-1])))
        self.head = nn.Conv2d(width, OUTPUTS, 1)

    def forward(self, x: Tensor) -> Tensor:
        skips = []
        for block in self.encoder[:-1]:
            skips.append(block(x))
            x = nn.functional.max_pool2d(skips[-1], 2)
        x = self.encoder[-1](x)
        for stage in self.decoder:
            x = stage(x, skips.pop())
        return self.head(x)
