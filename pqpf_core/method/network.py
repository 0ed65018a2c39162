"""The Attention Residual U-Net, at any width."""

import torch
from torch import Tensor, nn

from pqpf_core.method.conditions import CONDITIONS
from pqpf_core.method.features import CHANNELS

LEVELS = 4
"""Poolings between the grid and the bridge."""

OUTPUTS = 6
_EMBEDDING = 16


class NormedConv(nn.Module):
    """A size-keeping convolution and its batch normalisation."""

    def __init__(self, inputs: int, outputs: int, size: int) -> None:
        super().__init__()
        self.conv = nn.Conv2d(inputs, outputs, size, padding=size // 2)
        self.norm = nn.BatchNorm2d(outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.norm(self.conv(x))


class ResidualBlock(nn.Module):
    """Two 3x3 convolutions beside a shortcut; if conditioned, with FiLM between them."""

    def __init__(self, inputs: int, outputs: int, conditioned: bool = False) -> None:
        super().__init__()
        self.first = NormedConv(inputs, outputs, 3)
        self.second = NormedConv(outputs, outputs, 3)
        self.shortcut = NormedConv(inputs, outputs, 1) if inputs != outputs else None
        self.film = nn.Linear(_EMBEDDING, 2 * outputs) if conditioned else None
        if self.film is not None:
            nn.init.zeros_(self.film.weight)
            nn.init.zeros_(self.film.bias)

    def modulation(self, embedding: Tensor) -> tuple[Tensor, Tensor]:
        """A gain and a shift for each channel."""
        assert self.film is not None
        gain, shift = self.film(embedding).chunk(2, dim=-1)
        return 1 + gain, shift

    def forward(self, x: Tensor, embedding: Tensor | None = None) -> Tensor:
        bypass = x if self.shortcut is None else self.shortcut(x)
        x = self.first(x)
        if embedding is not None:
            gain, shift = self.modulation(embedding)
            # With x first, the result keeps its channels-last layout, on which the convolutions are quicker.
            x = x * gain[..., None, None] + shift[..., None, None]
        return torch.relu(self.second(torch.relu(x)) + bypass)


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

    def __init__(self, channels: int, conditioned: bool = False) -> None:
        super().__init__()
        self.up = nn.ConvTranspose2d(2 * channels, channels, 2, stride=2)
        self.gate = AttentionGate(channels)
        self.block = ResidualBlock(2 * channels, channels, conditioned)

    def forward(self, coarse: Tensor, skip: Tensor, embedding: Tensor | None = None) -> Tensor:
        upsampled = self.up(coarse)
        return self.block(torch.cat([self.gate(upsampled, skip), upsampled], dim=1), embedding)


class AttentionResUNet(nn.Module):
    """Maps (batch, 7, y, x) normalised features to (batch, 6, y, x) mixture logits.

    A `conditioned` network also takes a (batch, CONDITIONS) encoding of the lead and the season.
    """

    def __init__(self, width: int = 64, *, conditioned: bool = False) -> None:
        super().__init__()
        self.width = width
        widths = [width * 2**level for level in range(LEVELS + 1)]
        sizes = zip([len(CHANNELS), *widths], widths, strict=False)
        self.encoder = nn.ModuleList(ResidualBlock(inputs, outputs, conditioned) for inputs, outputs in sizes)
        self.decoder = nn.ModuleList(DecoderStage(channels, conditioned) for channels in reversed(widths[:-1]))
        self.head = nn.Conv2d(width, OUTPUTS, 1)
        self.embed = nn.Linear(CONDITIONS, _EMBEDDING) if conditioned else None

    def forward(self, x: Tensor, condition: Tensor | None = None) -> Tensor:
        embedding, skips = self._embedding(condition), []
        for block in self.encoder[:-1]:
            skips.append(block(x, embedding))
            x = nn.functional.max_pool2d(skips[-1], 2)
        x = self.encoder[-1](x, embedding)
        for stage in self.decoder:
            x = stage(x, skips.pop(), embedding)
        return self.head(x)

    @torch.no_grad()
    def specialised(self, condition: Tensor) -> "AttentionResUNet":
        """The plain network that equals this one under one condition.

        The condition is the same at every point, so its gains and shifts fold into the batch norms.
        """
        embedding = self._embedding(condition)
        state = {key: value for key, value in self.state_dict().items() if not ("film." in key or "embed." in key)}
        for name, block in self.named_modules():
            if isinstance(block, ResidualBlock) and embedding is not None:
                (gain, shift), norm = block.modulation(embedding), block.first.norm
                state[f"{name}.first.norm.weight"] = gain * norm.weight
                state[f"{name}.first.norm.bias"] = gain * norm.bias + shift
        with torch.device("meta"):
            plain = AttentionResUNet(self.width)
        plain.load_state_dict(state, assign=True)
        return plain.eval()

    def _embedding(self, condition: Tensor | None) -> Tensor | None:
        if (self.embed is None) != (condition is None):
            raise ValueError("a conditioned network needs a condition, and a plain one takes none")
        return None if self.embed is None else self.embed(condition).tanh()
