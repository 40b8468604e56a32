"""Causal self-attention over events, with a sinusoidal encoding of their times."""

from typing import Self

import torch
from pydantic import Field, PositiveInt, model_validator
from torch import Tensor, nn
from torch.nn import functional

from kstpp.models.baselines.neural.history import NeuralSettings


class AttentionSettings(NeuralSettings):
    batch_size: PositiveInt = 16
    layers: PositiveInt = 2
    heads: PositiveInt = 2
    dropout: float = Field(0.0, ge=0, lt=1)

    @model_validator(mode="after")
    def _heads_share_the_width(self) -> Self:
        if self.hidden % (2 * self.heads):
            raise ValueError(f"hidden is {self.hidden}. Give a multiple of twice the heads, {2 * self.heads}.")
        return self


def temporal_encoding(times: Tensor, width: int) -> Tensor:
    """sin and cos of t / 10000^(2i / width): (...) -> (..., width)."""
    exponents = torch.arange(0, width, 2, device=times.device, dtype=times.dtype) / width
    angles = times[..., None] / 10000**exponents
    return torch.cat([angles.sin(), angles.cos()], -1)


class _Layer(nn.Module):
    def __init__(self, settings: AttentionSettings) -> None:
        super().__init__()
        width = settings.hidden
        self.heads = settings.heads
        self.project = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.merge = nn.Linear(width, width)
        self.feed = nn.Sequential(
            nn.LayerNorm(width), nn.Linear(width, 2 * width), nn.ReLU(), nn.Linear(2 * width, width)
        )
        self.drop = nn.Dropout(settings.dropout)

    def forward(self, values: Tensor, bias: Tensor) -> Tensor:
        query, key, value = self.project(values).unflatten(-1, (3, self.heads, -1)).permute(2, 0, 3, 1, 4)
        attended = functional.scaled_dot_product_attention(query, key, value, attn_mask=bias)
        values = values + self.drop(self.merge(attended.transpose(1, 2).flatten(2)))
        return values + self.drop(self.feed(values))


class CausalTransformer(nn.Module):
    """(B, L, hidden) -> (B, L, hidden), where position i attends to positions up to i."""

    def __init__(self, settings: AttentionSettings) -> None:
        super().__init__()
        self.layers = nn.ModuleList(_Layer(settings) for _ in range(settings.layers))
        self.norm = nn.LayerNorm(settings.hidden)
        self.heads = settings.heads

    def forward(self, values: Tensor) -> Tensor:
        # Each head leans towards recent events by its own fixed slope, which a short training would not find.
        order = torch.arange(values.shape[1], device=values.device, dtype=values.dtype)
        slopes = torch.logspace(-0.5, -1.5, self.heads, device=values.device, dtype=values.dtype)
        back = order[:, None] - order
        bias = (-slopes[:, None, None] * back).masked_fill(back < 0, -torch.inf)[None]
        for layer in self.layers:
            values = layer(values, bias)
        return self.norm(values)
