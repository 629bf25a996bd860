"""The network: a small residual U-Net that does its work at a half, a quarter and an eighth of the resolution."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

FEATURES = 8
FOOTPRINT_RANGE_KM = (2.0, 7.0)  # the sizes that the input's last channel gives as 0 and 1
# About three times the sensor's noise, in each ash colour's units.
SPREAD_FLOOR = (0.04, 0.03, 0.01)
# Measured by tests/training/test_unet.py: no pixel further away has any effect.
MARGIN_PX = 64
ALIGNMENT_PX = 8
TURNS = 4  # see symmetry.py
# Contrails cover about one pixel in fifty of a training batch.
PRIOR_LOGIT = -4.0


def with_footprint(ash: Tensor, size_km: np.ndarray | float) -> Tensor:
    """The network's input, from the ash colours (batch, 3, y, x) and the size of each image's pixel footprint."""
    coarseness = torch.tensor(np.interp(size_km, FOOTPRINT_RANGE_KM, (0, 1))).to(ash).view(-1, 1, 1, 1)
    return torch.cat([ash, coarseness.expand_as(ash[:, :1])], 1)


def local_features(image: Tensor) -> Tensor:
    """The colours, and their departures from the surrounding 12 pixels or so. Missing pixels (NaN) count for nothing.

    A gap then looks like the edge of the image and not like a step in temperature, so no line is found along it.
    The last feature is 0 where a pixel is missing, and otherwise grows with its footprint.
    """
    ash, coarseness = image[:, :3], image[:, 3:]
    seen = ~ash.sum(1, keepdim=True).isnan()
    weight = seen.float()
    colour = torch.where(seen, ash - 0.5, 0.0)
    sums = functional.avg_pool2d(torch.cat([colour, colour * colour, weight], 1), 4)
    sums = functional.avg_pool2d(sums, 3, stride=1, padding=1)
    moments = sums[:, :6] / (sums[:, 6:] + 1e-6)
    mean = moments[:, :3]
    floor = torch.tensor(SPREAD_FLOOR, device=ash.device).view(1, 3, 1, 1)
    gain = 1 / ((moments[:, 3:] - mean * mean).relu() + floor * floor).sqrt()
    mean, gain = (functional.interpolate(field, scale_factor=4.0, mode="bilinear") for field in (mean, gain))
    departure = (colour - mean) * weight
    return torch.cat([colour * 2, departure * gain, departure[:, :1] * 10, weight * (1 + 2 * coarseness)], 1)


def _convolve(inputs: int, outputs: int, size: int = 3, stride: int = 1) -> nn.Sequential:
    padding = (size - 1) // 2
    return nn.Sequential(nn.Conv2d(inputs, outputs, size, stride, padding, bias=False), nn.BatchNorm2d(outputs))


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.branch = _convolve(width, width)
        nn.init.constant_(self.branch[1].weight, 0.5)

    def forward(self, features: Tensor) -> Tensor:
        return (features + self.branch(features)).relu()


def _descend(inputs: int, outputs: int, size: int, depth: int) -> nn.Sequential:
    blocks = (Residual(outputs) for _ in range(depth))
    return nn.Sequential(_convolve(inputs, outputs, size, stride=2), nn.ReLU(inplace=True), *blocks)


class UNet(nn.Module):
    """`width` is the number of channels at half resolution; deeper levels have 1.5 and 2.5 times as many.

    Training keeps a `symmetric` one's weights alike in four directions. Its width must be a multiple of eight.
    """

    margin_px = MARGIN_PX

    def __init__(self, width: int, symmetric: bool = False) -> None:
        super().__init__()
        self.symmetric = symmetric
        widths = (width, width * 3 // 2, width * 5 // 2)
        size = 2 if symmetric else 3  # at every second pixel, an odd kernel lies off centre
        self.down = nn.ModuleList(
            [_descend(FEATURES, widths[0], 4, 1), _descend(*widths[:2], size, 2), _descend(*widths[1:], size, 3)]
        )
        self.narrow = nn.ModuleList(nn.Conv2d(deep, shallow, 1) for shallow, deep in pairwise(widths))
        self.up = nn.ModuleList(Residual(shallow) for shallow in widths[:2])
        self.head = nn.Conv2d(width, 4, 1)
        nn.init.normal_(self.head.weight, std=0.02)
        nn.init.constant_(self.head.bias, PRIOR_LOGIT)

    def forward(self, image: Tensor) -> Tensor:
        """Logits (batch, 1, y, x), from what `with_footprint` gives."""
        with torch.autocast(image.device.type, enabled=False):
            features = local_features(image).contiguous(memory_format=torch.channels_last)
        skips = []
        for level in self.down:
            features = level(features)
            skips.append(features)
        for index in (1, 0):
            coarse = functional.interpolate(self.narrow[index](features), scale_factor=2.0)
            features = self.up[index](skips[index] + coarse)
        return functional.pixel_shuffle(self.head(features).float(), 2)
