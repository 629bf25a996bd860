"""Make a U-Net answer alike however the image is turned by right angles (Cohen and Welling 2016).

Its channels come in groups of four, which hold one filter turned four ways. It then has a quarter as many weights to
learn, and each labelled contrail teaches it all four directions at once. It runs as any other network does.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from contrail_core.training.unet import TURNS, UNet

# The head's channels are the corners of two by two pixels, row by row. A quarter turn brings these to their places.
_TURNED_CORNERS = [1, 3, 0, 2]


def symmetrise_weights(network: UNet) -> None:
    """The running statistics of its batch normalisation too."""
    for name, values in network.state_dict().items():
        if values.is_floating_point():
            _take_mean_over_turns(name, values)


def symmetrise_gradients(network: UNet) -> None:
    for name, weights in network.named_parameters():
        _take_mean_over_turns(name, weights.grad)


def _take_mean_over_turns(name: str, values: Tensor) -> None:
    values.copy_(torch.stack(list(_turns(name, values))).mean(0))


def _turns(name: str, values: Tensor) -> Iterator[Tensor]:
    """A layer's values (output) or (output, input, y, x), as they would be for the image turned 0 to 3 times."""
    yield values
    for _ in range(TURNS - 1):
        values = values[_TURNED_CORNERS] if name.startswith("head.") else _next_in_group(values, axis=0)
        if values.ndim == 4:
            reads_the_image = name == "down.0.0.0.weight"
            values = (values if reads_the_image else _next_in_group(values, axis=1)).rot90(1, (2, 3))
        yield values


def _next_in_group(values: Tensor, axis: int) -> Tensor:
    return values.unflatten(axis, (-1, TURNS)).roll(1, axis + 1).flatten(axis, axis + 1)
