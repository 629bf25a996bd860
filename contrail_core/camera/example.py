"""A simulated morning at the sites of the paper, as the files that a user would have."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image, ImageChops, ImageDraw, ImageFilter

from contrail_core.base.errors import InputError
from contrail_core.base.files import written_whole
from contrail_core.base.geometry import atmosphere
from contrail_core.camera.simulated import (
    CROSSING_TIME,
    LAWS,
    PICTURES,
    TRAILS,
    WEST,
    ZENITH,
    SimulatedCamera,
    SimulatedTrail,
    mark_trail,
    sight_sky,
)
from contrail_core.camera.site import direction_of
from contrail_core.store.export import write_table

CAMERAS = {"west": WEST, "zenith": ZENITH}
AIRSPEED_M_S = 230.0
ABOVE_PRESSURE_ALTITUDE_M = 200.0  # as on the paper's day
WAKE_SINK_M = 100.0
WIND_ERROR_M_S = (-1.2, 0.8)
# Flights that left nothing to see: beside the contrails, on other levels, and across them.
DECOYS = (
    replace(TRAILS[1], name="D1", altitude_m=9_800, lon=11.06),
    replace(TRAILS[2], name="D2", lat=48.15, age_s=800),
    SimulatedTrail("D3", 20, 12_400, -100, lon=10.95),
    SimulatedTrail("D4", 60, 10_400, 3000, lat=47.95),
)
_FLIGHTS = {trail.name: (f"f0000{n}", f"SIM{n}01") for n, trail in enumerate((*TRAILS, *DECOYS), 1)}


def write_example(folder: Path) -> None:
    ours = (folder / "truth.json").is_file()
    if folder.exists() and not ours and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(folder, "already holds something else.", "Choose a new or empty folder.")
    rng = np.random.default_rng(0)
    with written_whole(folder / "truth.json") as path:
        path.write_text(json.dumps({"simulated": True, "contrails": list(map(_truth, TRAILS))}, indent=2) + "\n")
    write_table(sight_sky(WEST, ["sun", "moon", "vega", "arcturus", "capella"], 60, rng), folder / "west-sightings.csv")
    for time in sight_sky(ZENITH, ["sun"], 24, rng)["time"]:
        _save(photograph(ZENITH, time, ()), folder / "zenith-sun" / f"{time:%Y%m%dT%H%M%S}Z.jpg")
    for name, offset_s in PICTURES:
        time = CROSSING_TIME + pd.Timedelta(seconds=offset_s)
        _save(photograph(CAMERAS[name], time, TRAILS), folder / "photos" / f"{name}-{time:%Y%m%dT%H%M%S}Z.jpg")
    marks = [mark_trail(trail, CAMERAS, PICTURES, rng, features=trail.name == "C4") for trail in TRAILS]
    write_table(pd.concat(marks), folder / "marks.csv")
    write_table(pd.concat(marks)[["x", "y"]].head(5), folder / "pixels.csv")
    write_table(pd.concat([fly(trail, *_FLIGHTS[trail.name]) for trail in (*TRAILS, *DECOYS)]), folder / "traffic.csv")
    with written_whole(folder / "weather.nc") as path:
        weather().to_netcdf(path)


def photograph(camera: SimulatedCamera, time: pd.Timestamp, trails: tuple[SimulatedTrail, ...]) -> Image.Image:
    image, time_s = _blue_sky(camera), (time - CROSSING_TIME).total_seconds()
    glare = Image.new("L", camera.size)
    for trail in trails:
        along_m = np.arange(-70_000, min(70_000, AIRSPEED_M_S * (trail.age_s + time_s)), 500)
        layer, half_m = Image.new("L", camera.size), trail.width_m(time_s) / 2
        sides = [
            camera.direction_to(*trail.position(time_s, along_m, side_m), trail.altitude_m)
            for side_m in (-half_m, half_m)
        ]
        left, right = (camera.pixel(side, clip=False) for side in sides)
        for corners in np.stack([left[:-1], left[1:], right[1:], right[:-1]], axis=1):
            if np.isfinite(corners).all():
                ImageDraw.Draw(layer).polygon(corners.round().ravel().tolist(), fill=130)
        glare = ImageChops.screen(glare, layer)
    light = np.asarray(glare.filter(ImageFilter.GaussianBlur(1.5)), np.float32) if trails else np.float32(0)
    if np.isfinite(sun := camera.pixel(direction_of("sun", time, camera.site))).all():
        y, x = np.ogrid[: camera.size[1], : camera.size[0]]
        light = light + 520 / (1 + ((x - sun[0]) ** 2 + (y - sun[1]) ** 2) / 10**2)
    if np.ndim(light):
        image.paste("white", mask=Image.fromarray(light.clip(0, 255).astype(np.uint8)))
    caption = f"SIMULATED {time:%Y-%m-%d %H:%M:%S} UTC"
    ImageDraw.Draw(image).text((10, 8), caption, fill="white", font_size=camera.size[0] // 80)
    return image


def fly(trail: SimulatedTrail, icao24: str, callsign: str) -> pd.DataFrame:
    """The positions from which the wind makes the trail."""
    time_s = np.arange(-900, 1500, 20) - trail.age_s
    lon, lat = trail.position(time_s, AIRSPEED_M_S * (time_s + trail.age_s))
    level_m = trail.altitude_m + WAKE_SINK_M - ABOVE_PRESSURE_ALTITUDE_M
    names = {"time": CROSSING_TIME + pd.to_timedelta(time_s, unit="s"), "icao24": icao24, "callsign": callsign}
    place = {"latitude": lat.round(5), "longitude": lon.round(5)}
    return pd.DataFrame(names | place | {"altitude_ft": round(level_m / atmosphere.METRES_PER_FOOT)})


def weather() -> xr.Dataset:
    """In ERA5's layout: the true wind with an error, and ice supersaturation from 10 to 12 km."""
    from pycontrails.physics import thermo

    pressure_hpa = np.array([500.0, 400, 350, 300, 250, 225, 200, 175, 150])
    level_m = atmosphere.standard_altitude_m(pressure_hpa)
    height_m, temperature_k = level_m + ABOVE_PRESSURE_ALTITUDE_M, atmosphere.standard_temperature_k(level_m)
    known = sorted(TRAILS, key=lambda trail: trail.altitude_m)
    u, v = (np.interp(height_m, [it.altitude_m for it in known], [it.wind_m_s[n] for it in known]) for n in (0, 1))
    rhi = np.interp(level_m, [8_000, 10_000, 12_000, 13_000], [0.6, 1.02, 1.02, 0.3])
    profiles = {
        "u": (u + WIND_ERROR_M_S[0], "m s**-1"),
        "v": (v + WIND_ERROR_M_S[1], "m s**-1"),
        "w": (0 * u, "Pa s**-1"),
        "t": (temperature_k, "K"),
        "q": (rhi * thermo.q_sat_ice(temperature_k, pressure_hpa * 100), "kg kg**-1"),
        "z": (atmosphere.GRAVITY_M_S2 * height_m, "m**2 s**-2"),
    }
    coordinates = {
        "valid_time": pd.date_range(CROSSING_TIME.floor("h") - pd.Timedelta(hours=1), periods=4, freq="h"),
        "pressure_level": ("pressure_level", pressure_hpa, {"units": "hPa"}),
        "latitude": ("latitude", np.arange(53.0, 42, -1), {"units": "degrees_north"}),
        "longitude": ("longitude", np.arange(4.0, 20), {"units": "degrees_east"}),
    }
    dataset = xr.Dataset(coords=coordinates, attrs={"simulated": "true"})
    for name, (profile, units) in profiles.items():
        values = np.broadcast_to(profile[:, None, None], [dataset.sizes[axis] for axis in coordinates])
        dataset[name] = (tuple(coordinates), values.astype(np.float32), {"units": units})
    return dataset


def _blue_sky(camera: SimulatedCamera) -> Image.Image:
    """Paler towards the horizon, and dark below it and outside the lens."""
    width, height = camera.size
    x, y = np.meshgrid(np.arange(3.5, width, 8), np.arange(3.5, height, 8))
    right, down = x - (width - 1) / 2 - camera.off_centre_px[0], y - (height - 1) / 2 - camera.off_centre_px[1]
    angles = np.radians(np.linspace(0, camera.widest_deg, 200))
    angle = np.interp(np.hypot(right, down), camera.focal_px * LAWS[camera.law](angles), angles)
    around = np.arctan2(down, -right if camera.mirrored else right)
    seen = np.stack([np.sin(angle) * np.cos(around), np.sin(angle) * np.sin(around), np.cos(angle)], -1)
    up = np.where(angle < angles[-1], seen @ camera.rotation[2], -1)[..., None]
    sky = np.array([45, 95, 180]) + np.array([110, 90, 40]) * (1 - up.clip(0, 1)) ** 3
    colour = 25 + (sky - 25) * (up * 60 + 0.5).clip(0, 1)
    return Image.fromarray(colour.astype(np.uint8)).resize(camera.size, Image.Resampling.BILINEAR)


def _save(image: Image.Image, path: Path) -> None:
    with written_whole(path) as scratch:
        image.save(scratch, quality=90)


def _truth(trail: SimulatedTrail) -> dict[str, object]:
    return {
        "contrail": trail.name,
        "callsign": _FLIGHTS[trail.name][1],
        "altitude_m": trail.altitude_m,
        "wind_m_s": trail.wind_m_s,
        "speed_across_m_s": round(trail.speed_across_m_s(PICTURES[-1][1] / 2), 2),
        "widths_m": [round(trail.width_m(offset_s)) for _, offset_s in PICTURES],
    }
