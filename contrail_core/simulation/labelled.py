"""Real contrails that people labelled in one frame: follow them through their sequence, measure them, cut them out.

Places are (row, column) in pixels, and velocities are pixels a frame.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage, signal

from contrail_core.base.frame import Band
from contrail_core.base.settings import Settings
from contrail_core.detection.separate import separate_contrails
from contrail_core.simulation.imager import Kelvin, split_window_signal_k, under_contrails

# As in OpenContrails.
PIXEL_KM, FRAME_S, LABELLED = 2.0, 600.0, 4
STEPS = np.arange(8) - LABELLED
_CHANNELS = {Band.PHASE: "C11", Band.WINDOW: "C14", Band.DIRTY_WINDOW: "C15"}
_LABEL_SHIFT_PX = 0.5

_SHORTEST_PX = 14
_ACROSS_PX = np.arange(-5, 5.1, 0.5)
_MIDDLE = len(_ACROSS_PX) // 2
_SPEEDS_PX = np.arange(-18, 18.1, 0.2)  # up to 60 m/s
_LARGEST_OWN_DRIFT_PX = 1.2
_SHOWS_FROM = 0.35  # of the contrast in the labelled frame
_FAINTEST_K = 0.05
_FEWEST_FRAMES = 4


class Followed(NamedTuple):
    points: np.ndarray  # a pixel apart, in the labelled frame
    velocity: np.ndarray

    @property
    def normal(self) -> np.ndarray:
        rows, columns = self.points[-1] - self.points[0]
        return np.array([columns, -rows]) / np.hypot(rows, columns)


@dataclass(frozen=True)
class LabelledSequence:
    kelvin: Kelvin  # (frame, row, column)
    wind: np.ndarray  # the velocity that the contrails have in common
    contrails: tuple[Followed, ...]


def read_sequence(path: Path) -> LabelledSequence:
    """From a NetCDF file with eight frames of ABI's channels C11, C14 and C15, and a `contrail_label`."""
    images = xr.load_dataset(path)
    kelvin = {band: images[name].values for band, name in _CHANNELS.items()}
    return follow(kelvin, centre_lines(images["contrail_label"].values > 0, _LABEL_SHIFT_PX))


def centre_lines(label: np.ndarray, shift_px: float = 0.0) -> list[np.ndarray]:
    """A parabola through each contrail of a mask, or a straight line through a short one."""
    lines = []
    for instance in separate_contrails(label, PIXEL_KM, Settings().detection):
        pixels = np.column_stack([instance.rows, instance.columns]) - shift_px
        axes = np.linalg.svd(pixels - pixels.mean(axis=0), full_matrices=False).Vh
        along, across = axes @ pixels.T
        steps = np.arange(along.min(), along.max())
        if len(steps) >= _SHORTEST_PX:
            curve = np.polynomial.Polynomial.fit(along, across, 1 + (len(steps) > 40))
            if np.std(across - curve(along)) < 1.5:  # or else two contrails were taken for one
                lines.append(np.column_stack([steps, curve(steps)]) @ axes)
    return lines


def follow(kelvin: Kelvin, lines: list[np.ndarray]) -> LabelledSequence:
    """A line shows only its motion across itself, so that along it is taken from the wind that suits all lines.

    Lines are left out if they drift far from that wind or show in few frames.
    """
    ice_k = _split_window_k(kelvin) + (kelvin[Band.PHASE] - kelvin[Band.WINDOW]) / 2
    ridges = np.tanh(ndimage.gaussian_laplace(-ice_k, 1.2, axes=(1, 2)) / 0.15)
    velocities = np.stack(np.meshgrid(_SPEEDS_PX, _SPEEDS_PX, indexing="ij"), axis=-1)
    fits = [_fit_of_velocities(ridges, points, velocities) for points in lines]
    if not fits:
        return LabelledSequence(kelvin, np.zeros(2), ())
    tolerant = (ndimage.gaussian_filter(fit, 1.5) * len(points) for fit, points in zip(fits, lines, strict=True))
    wind = velocities.reshape(-1, 2)[np.argmax(sum(tolerant))]
    drifts, followed = np.linspace(-1, 1, 49) * _LARGEST_OWN_DRIFT_PX, []
    for points, fit in zip(lines, fits, strict=True):
        tried = wind + np.outer(drifts, Followed(points, wind).normal)
        best = ndimage.map_coordinates(fit, (tried.T - _SPEEDS_PX[0]) / np.diff(_SPEEDS_PX[:2])).argmax()
        if 0 < best < len(drifts) - 1:
            followed.append(Followed(points, tried[best]))
    return LabelledSequence(kelvin, wind, _lasting(kelvin, followed))


def played_backwards(sequence: LabelledSequence) -> LabelledSequence:
    """Its contrails then set in as they faded, which makes other onsets of the same few contrails."""
    kelvin = {band: values[::-1] for band, values in sequence.kelvin.items()}
    turned = [Followed(points - velocity, -velocity) for points, velocity in sequence.contrails]
    return LabelledSequence(kelvin, -sequence.wind, _lasting(kelvin, turned))


def _lasting(kelvin: Kelvin, contrails: list[Followed]) -> tuple[Followed, ...]:
    return tuple(each for each in contrails if (shows(kelvin, each).mean(axis=1) > 0.4).sum() >= _FEWEST_FRAMES)


def _fit_of_velocities(ridges: np.ndarray, points: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """For each velocity, how much of a ridge the line finds in the frames, of which the nearest count most."""
    drawn = np.zeros(ridges.shape[1:], np.float32)
    drawn[tuple(np.rint(points).astype(int).clip(0, np.array(drawn.shape) - 1).T)] = 1 / len(points)
    fit = np.zeros(velocities.shape[:2])
    for step, frame in zip(STEPS, ridges, strict=True):
        by_shift = signal.correlate(frame, drawn, method="fft")
        shifts = np.moveaxis(step * velocities, -1, 0) + np.reshape(drawn.shape, (2, 1, 1)) - 1
        fit += ndimage.map_coordinates(by_shift, shifts, order=1) / np.sqrt(np.maximum(abs(step), 1))
    return fit


def _split_window_k(kelvin: Kelvin) -> np.ndarray:
    return kelvin[Band.WINDOW] - kelvin[Band.DIRTY_WINDOW]


def _strip(images: np.ndarray, contrail: Followed) -> np.ndarray:
    """(frame, along, across), moving with the contrail. NaN outside the images."""
    places = contrail.points[:, None] + np.outer(_ACROSS_PX, contrail.normal)
    moved = (np.moveaxis(places + step * contrail.velocity, -1, 0) for step in STEPS)
    return np.stack([ndimage.map_coordinates(*each, order=1, cval=np.nan) for each in zip(images, moved, strict=True)])


def _excess_k(kelvin: Kelvin, contrail: Followed, along_px: int = 9) -> np.ndarray:
    """A strip of the split-window difference, less a straight line between its edges, and smoothed along."""
    strip_k = _strip(_split_window_k(kelvin), contrail)
    left_k, right_k = strip_k[..., :3].mean(axis=2), strip_k[..., -3:].mean(axis=2)
    excess_k = strip_k - np.linspace(left_k, right_k, len(_ACROSS_PX), axis=-1)
    return ndimage.convolve1d(excess_k, np.full(along_px, 1 / along_px), axis=1, mode="nearest")


def contrast_k(kelvin: Kelvin, contrail: Followed) -> np.ndarray:
    """(frame, point)."""
    return _excess_k(kelvin, contrail)[..., _MIDDLE - 1 : _MIDDLE + 2].max(axis=2)


def shows(kelvin: Kelvin, contrail: Followed) -> np.ndarray:
    """(frame, point): whether it shows there, and in every frame between that and the labelled one."""
    by_point_k = contrast_k(kelvin, contrail)
    is_bright = by_point_k > max(_SHOWS_FROM * pd.Series(by_point_k[LABELLED]).median(), _FAINTEST_K)
    is_bright[LABELLED] = True
    earlier, later = (np.logical_and.accumulate(is_bright[LABELLED::way]) for way in (-1, 1))
    return np.vstack([earlier[:0:-1], later])


def measure(sequence: LabelledSequence) -> pd.DataFrame:
    """A row for each contrail. `onset` and `fading` are its contrast half an hour before and after, as a share."""
    rows = []
    for contrail in sequence.contrails:
        excess_k, by_point_k = _excess_k(sequence.kelvin, contrail), pd.DataFrame(contrast_k(sequence.kelvin, contrail))
        profile_k, by_frame_k = pd.DataFrame(excess_k[LABELLED]).mean(), by_point_k.mean(axis=1)
        if not by_frame_k[LABELLED] > _FAINTEST_K:  # as where a picture's colours are saturated
            continue
        near = np.abs(_ACROSS_PX) <= 2
        weight = np.nan_to_num(excess_k[..., near]).clip(0) ** 2 + 1e-9
        off_course_px = (weight @ _ACROSS_PX[near] / weight.sum(axis=2))[shows(sequence.kelvin, contrail)]
        rows.append(
            {
                "length_km": len(contrail.points) * PIXEL_KM,
                "contrast_k": by_frame_k[LABELLED],
                "width_km": (profile_k > profile_k[near].max() / 2).sum() * np.diff(_ACROSS_PX)[0] * PIXEL_KM,
                "unevenness": by_point_k.loc[LABELLED].std() / by_frame_k[LABELLED],
                "onset": by_frame_k[LABELLED - 3] / by_frame_k[LABELLED],
                "fading": by_frame_k[LABELLED + 3] / by_frame_k[LABELLED],
                "unsteadiness_km": off_course_px.std() * PIXEL_KM,
                "own_drift_m_s": abs((contrail.velocity - sequence.wind) @ contrail.normal) * PIXEL_KM * 1000 / FRAME_S,
            }
        )
    return pd.DataFrame(rows)


def cut_out(sequence: LabelledSequence) -> list[np.ndarray]:
    """The optical depth (frame, along, across) of each contrail that stays in view over a warm background."""
    cuttings = []
    for contrail in sequence.contrails:
        behind = {band: _strip(values, contrail).mean(axis=(1, 2)) for band, values in sequence.kelvin.items()}
        if (behind[Band.WINDOW] > 245).all():
            per_depth_k = split_window_signal_k(behind, np.array(0.1))[:, None, None] / 0.1
            taper = np.outer(
                signal.windows.tukey(len(contrail.points), 0.2), signal.windows.tukey(len(_ACROSS_PX), 0.6)
            )
            cuttings.append((_excess_k(sequence.kelvin, contrail, 3) / per_depth_k * taper).clip(0))
    return cuttings


def with_cuttings(sequence: LabelledSequence, cuttings: list[np.ndarray], rng: np.random.Generator) -> LabelledSequence:
    """Each is laid at any place and heading, and drifts with about this sequence's wind."""
    shape = sequence.kelvin[Band.WINDOW].shape
    depth, added = np.zeros(shape, np.float32), []
    for cutting in cuttings:
        heading, velocity = rng.uniform(0, 2 * np.pi), sequence.wind + rng.normal(0, 0.25, 2)
        along, middle = np.array([np.cos(heading), np.sin(heading)]), rng.uniform(0.15, 0.85, 2) * shape[1:]
        contrail = Followed(middle + np.outer(np.arange(cutting.shape[1]) - cutting.shape[1] / 2, along), velocity)
        to_strip = np.stack([along, contrail.normal / np.diff(_ACROSS_PX)[0]])
        for frame, step in enumerate(STEPS):
            offset = [0, _MIDDLE] - to_strip @ (contrail.points[0] + step * velocity)
            depth[frame] += ndimage.affine_transform(cutting[frame], to_strip, offset, shape[1:], order=1)
        added.append(contrail)
    kelvin = under_contrails(sequence.kelvin, depth)
    return LabelledSequence(kelvin, sequence.wind, sequence.contrails + _lasting(kelvin, added))
