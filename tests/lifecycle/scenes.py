"""Small scenes of drifting, widening lines, whose places are known."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from scipy import ndimage

from contrail_core.base.frame import Band, Frame
from contrail_core.base.geometry.grid import Grid

SIZE = 160
GRID = Grid(pyproj.CRS(proj="laea", lon_0=-100, lat_0=40, datum="WGS84").to_wkt(), -159e3, 159e3, 2000.0, SIZE, SIZE)
START, STEP = pd.Timestamp("2020-03-01 18:00"), pd.Timedelta(minutes=10)
SATELLITE = -75.2
PIXELS = shapely.points(*np.indices(GRID.shape)[::-1])


@dataclass
class Streak:
    """In pixels (column, row) and frames. Place and width are those at frame 3."""

    centre: tuple = (80, 80)
    angle_deg: float = 60
    drift: tuple = (8, -3)
    length: float = 50
    width: float = 3.5
    widening: float = 0.0
    bending: float = 0.0
    frames: range = range(99)

    def line(self, frame):
        along = np.linspace(-0.5, 0.5, 21)
        across = self.bending * max(frame - 3, 0) * np.sin(2 * np.pi * along)
        turn = np.exp(1j * np.radians(self.angle_deg))
        points = (self.length * along + 1j * across) * turn + complex(*self.centre) + (frame - 3) * complex(*self.drift)
        return shapely.linestrings(points.real, points.imag)

    def paint(self, frame):
        distance = shapely.distance(PIXELS, shapely.simplify(self.line(frame), 0.05))
        return (frame in self.frames) * 0.5 ** ((2 * distance / (self.width + self.widening * (frame - 3))) ** 2)


def make_frames(streaks, indices=range(7)):
    random, frames = np.random.default_rng(0), []
    ground = ndimage.gaussian_filter(random.normal(0, 1, GRID.shape), 3)
    for index in indices:
        cover = sum(streak.paint(index) for streak in streaks)
        window = 280 - 4 * cover + 5 * ground
        dirty = window - 1 - 1.5 * cover - ground + random.normal(0, 0.08, GRID.shape)
        kelvin = {Band.PHASE: window - 1 + cover, Band.WINDOW: window, Band.DIRTY_WINDOW: dirty}
        kelvin = {band: values.astype("f4") for band, values in kelvin.items()}
        frames.append(Frame(START + index * STEP, GRID, kelvin, np.zeros(GRID.shape), SATELLITE))
    return frames


def write_scene(path, frames):
    common = {"standard_name": "toa_brightness_temperature", "units": "K", "grid_mapping": "crs"}
    variables = {
        band.name: (("time", "y", "x"), [frame.kelvin[band] for frame in frames], common | {"wavelength": band.value})
        for band in frames[0].kelvin
    }
    axes = {
        name: (name, metres, {"units": "m", "standard_name": f"projection_{name}_coordinate"})
        for name, metres in (("x", GRID.x_m), ("y", GRID.y_m))
    }
    coordinates = axes | {"time": [frame.time for frame in frames]}
    variables["crs"] = ((), 0, GRID.crs.to_cf())
    xr.Dataset(variables, coordinates, {"satellite_longitude": SATELLITE}).to_netcdf(path)
    return path


def on_map(line):
    return shapely.transform(line, lambda xy: np.column_stack(GRID.lonlat(xy[:, 1], xy[:, 0])))


def in_pixels(line):
    return shapely.transform(line, lambda lonlat: np.column_stack(GRID.pixel(*lonlat.T)[::-1]))


def write_seeds(path, *seeds):
    """Each seed is a (lon, lat) line and its properties."""
    features = [
        {"type": "Feature", "geometry": shapely.geometry.mapping(line), "properties": properties}
        for line, properties in seeds
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}, default=str))
    return path


def off_by_px(line, truth):
    return np.median(shapely.distance(shapely.points(shapely.get_coordinates(line.segmentize(1))), truth))
