"""The network that judges a path through a strip, and how it is fitted. attribution/imagery/network.py runs it."""

import io
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from contrail_core.attribution.traces.judge import FEATURES, SIGNED
from contrail_core.attribution.traces.network import DILATIONS, WIDTH

_ROWS, _BATCH = 96, 12
_FEATURE = {name: number for number, name in enumerate(FEATURES)}


class Examples(NamedTuple):
    """Rows as the network takes them, one strip after another."""

    features: np.ndarray  # (row, slot, FEATURES)
    labels: np.ndarray  # (row, slot, 2): `right`, and `shows` given `right`; NaN where there is nothing to learn


class _Block(nn.Module):
    """Each cell hears from the cells around it, and from its own station at all ages."""

    def __init__(self, dilation: tuple[int, int]) -> None:
        super().__init__()
        self.around = nn.Conv2d(WIDTH, WIDTH, 3, padding=dilation, dilation=dilation)
        self.all_ages = nn.Conv2d(WIDTH, WIDTH, (3, 1), padding=(dilation[0], 0), dilation=(dilation[0], 1))
        self.mix = nn.Conv2d(WIDTH, WIDTH, 1)
        nn.init.zeros_(self.mix.weight)

    def forward(self, cells: Tensor, inside: Tensor) -> Tensor:
        heard = self.around(cells) + self.all_ages(cells.mean(3, keepdim=True))
        return (cells + self.mix(heard.relu())) * inside


class StripJudge(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.read = nn.Sequential(nn.Conv2d(len(FEATURES), WIDTH, 1), nn.ReLU())
        self.blocks = nn.ModuleList(map(_Block, DILATIONS))
        self.head = nn.Conv2d(WIDTH, 2, 1)

    def forward(self, features: Tensor) -> Tensor:
        """Logits (batch, 2, row, slot) from (batch, FEATURES, row, slot). Empty rows keep flights apart."""
        inside = features[:, _FEATURE["inside"], None]
        cells = self.read(features) * inside
        for block in self.blocks:
            cells = block(cells, inside)
        return self.head(cells)


def fit_judge(network: StripJudge, examples: Examples, steps: int, seed: int = 0) -> StripJudge:
    """A copy of the network, trained further by the log loss, so that its outputs are probabilities."""
    network, rng = deepcopy(network).to(memory_format=torch.channels_last), np.random.default_rng(seed)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps, pct_start=0.1)
    for _ in range(steps):
        rows = rng.integers(len(examples.labels) - _ROWS, size=(_BATCH, 1)) + np.arange(_ROWS)
        features = torch.from_numpy(examples.features[rows]).float() * torch.from_numpy(_variations(rng))
        labels = torch.from_numpy(examples.labels[rows]).float().permute(0, 3, 1, 2)
        with torch.autocast("cpu", torch.bfloat16):
            logits = network(features.permute(0, 3, 1, 2).bfloat16())
        losses = functional.binary_cross_entropy_with_logits(logits.float(), labels.nan_to_num(), reduction="none")
        optimiser.zero_grad()
        (losses * labels.isfinite()).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        optimiser.step()
        schedule.step()
    return network


def _variations(rng: np.random.Generator) -> np.ndarray:
    """A factor for each strip and feature: mirrored or not, with more or less contrast, with or without hints."""
    factors = np.ones((_BATCH, len(FEATURES)), np.float32)
    factors[:, [name in SIGNED for name in FEATURES]] *= rng.choice([-1, 1], (_BATCH, 1))
    for image in ("evidence", "probability"):
        factors[:, [name.startswith(image) for name in FEATURES]] *= rng.lognormal(0, 0.12, (_BATCH, 1))
    for hint in ("rhi", "blind"):
        factors[:, _FEATURE[hint]] *= rng.random(_BATCH) < 0.75
    return factors[:, None, None]


def as_npz(network: StripJudge) -> bytes:
    """For `load_network`."""
    buffer = io.BytesIO()
    np.savez(buffer, **{name: values.contiguous().numpy() for name, values in network.state_dict().items()})
    return buffer.getvalue()
