"""What is taken to hold all over a scene, so that its blocks share it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from contrail_core.attribution.lines.parameters import Kernel, Parameters

if TYPE_CHECKING:
    from contrail_core.attribution.lines.false_lines import ScoreModel
    from contrail_core.attribution.lines.rates import Rates


class LogLengths(NamedTuple):
    """The normal distribution of the logarithm of a line's length in km."""

    mean: float
    deviation: float


class Estimates(NamedTuple):
    parameters: Parameters
    kernel: Kernel
    rates: "Rates"  # but for their `counts`, which are each block's own
    log_lengths: LogLengths
    score_guess: "ScoreModel"  # which tells the scale of the scores that the rates were fitted to
    scan_delay: np.ndarray | None = None  # as in a `Series`, where there are images
