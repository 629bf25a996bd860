"""The network that judges a path through a strip, and how it is fitted. ONNX Runtime runs it."""

import io
import warnings
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from contrail_core.attribution.traces.judge import FEATURES, GAP, SIGNED
from contrail_core.attribution.traces.strips import SLOTS

WIDTH = 32  # channels
DILATIONS = ((1, 1), (2, 2), (GAP, 1), (GAP, 3), (1, 1))  # of each block: along the flight, and in age
_ROWS, _BATCH = 96, 12
_FEATURE = {name: number for number, name in enumerate(FEATURES)}


class Examples(NamedTuple):
    """Rows as the network takes them, one strip after another."""

    features: np.ndarray  # (row, slot, FEATURES)
    labels: np.ndarray  # (row, slot, 2): `right`, and `shows` given `right`; NaN where there is nothing to learn


class _Residual(nn.Module):
    """Each cell hears from the cells around it, and from its own stretch at all ages."""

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
        self.blocks = nn.ModuleList(map(_Residual, DILATIONS))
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
    """A factor for each strip and feature: mirrored or not, with more or less contrast."""
    factors = np.ones((_BATCH, len(FEATURES)), np.float32)
    factors[:, [name in SIGNED for name in FEATURES]] *= rng.choice([-1, 1], (_BATCH, 1))
    for image in ("evidence", "probability"):
        factors[:, [name.startswith(image) for name in FEATURES]] *= rng.lognormal(0, 0.12, (_BATCH, 1))
    return factors[:, None, None]


def as_onnx(network: StripJudge) -> bytes:
    """For `load_network`."""
    buffer, example = io.BytesIO(), torch.zeros(1, len(FEATURES), _ROWS, SLOTS)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # its successor needs onnxscript
        names = {"input_names": ["features"], "dynamic_axes": {"features": {2: "rows"}}}
        torch.onnx.export(network, (example,), buffer, dynamo=False, **names)
    return buffer.getvalue()
