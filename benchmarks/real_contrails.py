"""Measure real and simulated contrails in the same way, and draw the distributions side by side.

python -m benchmarks.real_contrails DATA/opencontrails --to docs/real-contrails.png
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import ndimage
from skimage.draw import line

from contrail_core.base.frame import ASH_BANDS
from contrail_core.base.geometry.extent import Box
from contrail_core.simulation import MODERATE, simulate_outbreak
from contrail_core.simulation.labelled import (
    LABELLED,
    STEPS,
    Followed,
    LabelledSequence,
    centre_lines,
    follow,
    measure,
    read_sequence,
)
from contrail_core.simulation.mosaic import labelled_tiles

SKIES = 12
_BOX = Box(-94.0, 36.0, -88.4, 40.5)  # about the size of a real sequence
_OF_ONE_FRAME = ["length_km", "contrast_k", "width_km", "unevenness"]
_TITLES = {
    "length_km": ("length, km", 300),
    "contrast_k": ("contrast at 11.2 less 12.3 µm, K", 1.5),
    "width_km": ("width, km", 12),
    "unevenness": ("unevenness of the contrast along it", 1.5),
    "onset": ("onset: share of the contrast 30 min before", 2),
    "fading": ("fading: share of the contrast 30 min after", 2),
    "unsteadiness_km": ("departure from a steady drift, km", 2),
    "own_drift_m_s": ("drift against the common wind, m/s", 4),
}


def simulated(seed: int, tiles: Path) -> LabelledSequence:
    """The label is all that is as bright as nine in ten of the real labelled contrails, and no wider."""
    sky = simulate_outbreak(seed, MODERATE, backgrounds=tiles, box=_BOX, frames=len(STEPS))
    frame = sky.frames[LABELLED]
    plain = sky.truth[sky.truth.time == frame.time].query("signal_k >= 0.15 and width_km <= 12")
    pixels = np.floor(frame.grid.pixel(plain.lon.to_numpy(), plain.lat.to_numpy())).astype(int).T
    label = np.zeros(frame.grid.shape, bool)
    for point in np.flatnonzero((np.diff(plain.index) == 1) & (np.diff(plain.stretch) == 0)):
        label[line(*pixels[point], *pixels[point + 1])] = True
    kelvin = {band: np.stack([each.kelvin[band] for each in sky.frames]) for band in ASH_BANDS}
    return follow(kelvin, centre_lines(ndimage.binary_dilation(label), -0.5))


def of_tiles(folder: Path) -> pd.DataFrame:
    """A tile is measured as a sequence in which nothing moves."""
    tables = []
    for kelvin, label in labelled_tiles(folder):
        still = {band: np.broadcast_to(values, (len(STEPS), *values.shape)) for band, values in kelvin.items()}
        contrails = tuple(Followed(points, np.zeros(2)) for points in centre_lines(label, 0.5))
        tables.append(measure(LabelledSequence(still, np.zeros(2), contrails)))
    return pd.concat(tables)[_OF_ONE_FRAME]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="OpenContrails, with sequences/train and tiles/train")
    parser.add_argument("--to", type=Path, required=True)
    options = parser.parse_args()
    tiles, paths = options.data / "tiles/train", sorted((options.data / "sequences/train").glob("*.nc"))
    sets = {
        "real sequences": pd.concat(measure(read_sequence(path)) for path in paths),
        "real tiles": of_tiles(tiles),
        "simulated": pd.concat(measure(simulated(seed, tiles)) for seed in range(SKIES)),
    }
    print(pd.concat({name: table.quantile([0.1, 0.5, 0.9]) for name, table in sets.items()}).round(2).to_string())
    figure = Figure((13, 5.5), layout="constrained")
    for axes, (column, (title, largest)) in zip(figure.subplots(2, 4, sharey=True).flat, _TITLES.items(), strict=True):
        for number, (name, table) in enumerate(sets.items()):
            if column in table:
                axes.ecdf(table[column].dropna(), color=f"C{number}", label=f"{name} ({len(table)})")
        axes.set(xlabel=title, xlim=(0, largest))
    figure.axes[0].legend()
    figure.supylabel("share of contrails with less")
    figure.savefig(options.to, dpi=80)


if __name__ == "__main__":
    main()
