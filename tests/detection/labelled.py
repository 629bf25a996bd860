"""Frames from plain arrays, and the score on real labelled tiles."""

import numpy as np
import pandas as pd
import pyproj
from PIL import Image

from contrail_core.base.frame import ASH_BANDS, Frame
from contrail_core.base.geometry.grid import Grid
from contrail_core.detection.tiling import map_contrails


def frame_of(phase, window, dirty):
    grid = Grid(pyproj.CRS(32616).to_wkt(), 0.0, 4e6, 2000.0, *window.shape)
    kelvin = {band: values.astype("f4") for band, values in zip(ASH_BANDS, (phase, window, dirty), strict=True)}
    return Frame(pd.Timestamp("2020-01-01"), grid, kelvin, np.zeros(window.shape, "f4"), -75.2)


def validation_dice(real_data, detector, every=1):
    both = either = 0
    for path in sorted((real_data / "opencontrails/tiles/validation").glob("???.png"))[::every]:
        red, green, blue = np.moveaxis(np.asarray(Image.open(path)) / 255, -1, 0)
        window = 243 + 60 * blue
        p = map_contrails(frame_of(window + 4 - 9 * green, window, window - 4 + 6 * red), detector, 256).probability
        found = p[1:, 1:] + p[:-1, 1:] + p[1:, :-1] + p[:-1, :-1] >= 2
        label = np.asarray(Image.open(path.with_suffix(".mask.png")))[1:, 1:]
        both, either = both + (found & label).sum(), either + found.sum() + label.sum()
    return 2 * both / either
