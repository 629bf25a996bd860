"""Accuracy of the ground cameras, and honesty of their uncertainties, on simulations.

python benchmarks/cameras.py [directions] [contrails] [flights] [--trials N] [--seed S]
"""

import argparse
import logging
import tempfile
from dataclasses import replace

import numpy as np
import pandas as pd

from contrail_core.base.columns import WAYPOINTS, conform
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera import example, simulated
from contrail_core.camera.calibration import CameraFacts, calibrate
from contrail_core.camera.drift import WindProfile
from contrail_core.camera.identification import identify
from contrail_core.camera.pixels import number_pictures
from contrail_core.camera.record import Calibration
from contrail_core.camera.simulated import PICTURES, TRAILS, WEST, ZENITH, SimulatedCamera, SimulatedTrail
from contrail_core.camera.site import separation_deg, to_direction
from contrail_core.camera.triangulation import triangulate
from contrail_core.read.weather import read_weather

SETTINGS = Settings()
# As many sightings, and of the same bodies, as in the paper.
PAPER = {"west": (("sun", "sun", "moon", "vega"), 78), "zenith": (("sun", "moon", "venus", "jupiter", "sirius"), 37)}
LENSES = {
    "barrel": ("west", WEST),
    "division": ("west", replace(WEST, law="division")),
    "odd powers": ("zenith", ZENITH),
    "wavy": ("zenith", replace(ZENITH, law="wavy", focal_px=325)),
}


def calibrated(camera: SimulatedCamera, targets: tuple[str, ...], count: int, rng: np.random.Generator) -> Calibration:
    sightings = simulated.sight_sky(camera, targets, count, rng).assign(origin="")
    return calibrate(sightings, CameraFacts("simulation", camera.site, camera.size), SETTINGS.camera, Ledger())[0]


def measure_directions(trials: int, rng: np.random.Generator) -> pd.DataFrame:
    """Errors all over the sky in view above 5 degrees, also where the Sun never comes."""
    sky = to_direction(rng.uniform(0, 360, 4000), np.degrees(np.arcsin(rng.uniform(0.087, 1, 4000))))
    rows = []
    for lens, (name, ideal) in LENSES.items():
        for plan, (targets, count) in {"paper": PAPER[name], "20 Suns": (("sun",), 20)}.items():
            for _ in range(trials):
                pointing_deg = np.add(ideal.pointing_deg, rng.normal(0, 3, 3))
                camera = replace(ideal, pointing_deg=tuple(pointing_deg), off_centre_px=tuple(rng.normal(0, 15, 2)))
                found, pixels = calibrated(camera, targets, count, rng), camera.pixel(sky)
                seen = np.isfinite(pixels[:, 0])
                miss_deg = separation_deg(found.camera.direction(*pixels[seen].T), sky[seen])
                within = miss_deg < 2 * found.direction_error_deg(*pixels[seen].T)
                rows.append((lens, plan, _rms(miss_deg), within.mean(), found.outliers))
    table = pd.DataFrame(rows, columns=["lens", "sightings", "rms", "within", "outliers"])
    return table.groupby(["sightings", "lens"]).agg(
        rms_deg=("rms", _rms),
        worst_trial_deg=("rms", "max"),
        within_2_errors=("within", "mean"),
        outliers=("outliers", "sum"),
    )


def measure_contrails(trials: int, rng: np.random.Generator) -> pd.DataFrame:
    """Both cameras are calibrated anew in each trial."""
    rows = []
    for _ in range(trials):
        cameras = {name: calibrated(camera, *PAPER[name], rng) for name, camera in example.CAMERAS.items()}
        for trail in TRAILS:
            wind = WindProfile.uniform(
                *rng.normal(trail.wind_m_s, SETTINGS.camera.wind_error_m_s), SETTINGS.camera.wind_error_m_s
            )
            for case, features, pictures, clock_s, known in (
                ("line", False, PICTURES, 0.0, None),
                ("line and features", True, PICTURES, 0.0, None),
                ("line and features, clocks off", True, PICTURES, SETTINGS.camera.clock_error_s, None),
                ("one camera and wind", True, PICTURES[3:], 0.0, wind),
            ):
                marks = simulated.mark_trail(trail, example.CAMERAS, pictures, rng, features)
                late = pd.to_timedelta(
                    marks["camera"].map({name: rng.normal(0, clock_s) for name in cameras}), unit="s"
                )
                marks = number_pictures(marks.assign(origin="", time=marks["time"] + late))
                settings = SETTINGS.camera.model_copy(update={"clock_error_s": clock_s})
                try:
                    table = triangulate(marks, cameras, settings, Ledger(), lambda _, wind=known: wind)
                    rows += [(case, *miss) for miss in _misses(table, trail)]
                except InputError:
                    rows.append((case, f"{trail.name} refused", np.nan, np.nan))
    table = pd.DataFrame(rows, columns=["case", "quantity", "miss", "stated"])
    table = table.assign(miss=table["miss"].abs(), within=table["miss"].abs() < 2 * table["stated"])
    return table.groupby(["case", "quantity"]).agg(
        count=("miss", "size"),
        rms=("miss", _rms),
        worst=("miss", "max"),
        stated=("stated", _rms),
        within_2_errors=("within", "mean"),
    )


def _misses(table: pd.DataFrame, trail: SimulatedTrail) -> list[tuple[str, float, float]]:
    first, time_s = table.iloc[0], (table["time"] - simulated.CROSSING_TIME).dt.total_seconds()
    misses = [("altitude_m", first.altitude_m - trail.altitude_m, first.altitude_error_m)]
    if pd.notna(first.speed_m_s):
        misses.append(("speed_m_s", first.speed_m_s - np.hypot(*trail.wind_m_s), first.speed_error_m_s))
    else:
        true_m_s = trail.speed_across_m_s(time_s.mean())
        misses.append(("speed_m_s", first.speed_across_m_s - true_m_s, first.speed_across_error_m_s))
    widths = table.assign(miss=table["width_m"] - trail.width_m(time_s)).dropna(subset="miss")
    return misses + [("width_m", row.miss, row.width_error_m) for row in widths.itertuples()]


def measure_flights(trials: int, rng: np.random.Generator) -> pd.DataFrame:
    """Thirty flights on three airways and eight levels, in a wind that is wrong by the usual error."""
    cameras = {name: calibrated(camera, *PAPER[name], rng) for name, camera in example.CAMERAS.items()}
    with tempfile.TemporaryDirectory() as folder:
        example.weather().to_netcdf(f"{folder}/weather.nc")
        weather, rows = read_weather([folder], SETTINGS, Ledger()), []
    for _ in range(16 * trials):
        wind = tuple(rng.normal(np.add(TRAILS[0].wind_m_s, example.WIND_ERROR_M_S), SETTINGS.camera.wind_error_m_s))
        airways = rng.uniform(0, 360, 3)
        trails = [
            SimulatedTrail(
                f"F{n}",
                rng.choice(airways) + rng.normal(0, 1),
                11_000 + 305 * rng.integers(8),
                rng.uniform(60, 1800),
                wind,
            )
            for n in range(30)
        ]
        trails[1:] = [
            replace(it, lon=it.lon + rng.uniform(-0.4, 0.4), lat=it.lat + rng.uniform(-0.27, 0.27)) for it in trails[1:]
        ]
        listed = trails[int(rng.uniform() < SETTINGS.camera.unlisted_share) :]
        waypoints = pd.concat([_waypoints(trail, n) for n, trail in enumerate(listed)], ignore_index=True)
        for case, pictures in (("one picture", PICTURES[:1]), ("two cameras", PICTURES)):
            marks = number_pictures(simulated.mark_trail(trails[0], example.CAMERAS, pictures, rng).assign(origin=""))
            named = identify(marks, cameras, waypoints, weather, SETTINGS, Ledger()).iloc[0]
            rows.append((case, named.confidence, named.callsign == "F0" if named.flight_id else np.nan))
    table = pd.DataFrame(rows, columns=["case", "confidence", "right"]).astype({"right": float})
    return table.groupby("case").agg(
        contrails=("right", "size"),
        named=("right", "count"),
        right=("right", "mean"),
        mean_confidence=("confidence", "mean"),
    )


def _waypoints(trail: SimulatedTrail, segment: int) -> pd.DataFrame:
    flown = example.fly(trail, f"{segment:06x}", trail.name).rename(columns={"latitude": "lat", "longitude": "lon"})
    level_m = flown["altitude_ft"] * METRES_PER_FOOT
    return conform(flown.assign(flight_id=trail.name, segment=segment, pressure_altitude_m=level_m), WAYPOINTS)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


if __name__ == "__main__":
    parts = {"directions": measure_directions, "contrails": measure_contrails, "flights": measure_flights}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--trials", type=int, default=6)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    logging.getLogger("contrail_core").setLevel(logging.ERROR)
    for part in arguments.parts:
        print(parts[part](arguments.trials, np.random.default_rng(arguments.seed)).round(3).to_string(), end="\n\n")
