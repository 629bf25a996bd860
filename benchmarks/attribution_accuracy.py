"""The tables of docs/attribution.md: python benchmarks/attribution_accuracy.py DATA [TABLE]...

A table is methods, parts, chance, false, levels or skies.
DATA holds `scenes/`, and the scorer lies in `tools/` beside it. Every scene is simulated.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from shapely.ops import substring

from contrail_core.attribution import Attribution, attribute
from contrail_core.base.columns import DETECTIONS, FRAMES, conform
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, displace
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings, load_settings
from contrail_core.flights import sample_weather
from contrail_core.flights.traffic import read_traffic
from contrail_core.read.detections import read_detections
from contrail_core.read.weather import read_weather
from contrail_core.simulation import write_demo_scene

SCENES = ("typical", "poor-winds", "quarter-hourly")
FIGURES = ("precision", "recall", "f1", "recall_at_90", "link_precision", "link_recall", "calibration_error")
PARTS = (
    "use_tracks",
    "learn_wind_error",
    "learn_layers",
    "learn_parameters",
    "use_width",
    "use_exclusion",
)
SKIES: dict[str, dict[str, Any]] = {
    "1-minute frames": {"step_s": 60, "frames": 45},
    "5-minute frames": {"step_s": 300, "frames": 24},
    "15-minute frames": {"step_s": 900, "frames": 12},
    "wind error 1 m/s": {"wind_error_m_s": 1.0},
    "wind error 6 m/s": {"wind_error_m_s": 6.0},
    "a single frame": {"frames": 1},
}


class SceneInputs(NamedTuple):
    detections: pd.DataFrame
    waypoints: pd.DataFrame
    weather: xr.Dataset
    truth: Path


def read(lines: Path, folder: Path) -> SceneInputs:
    readers = {read_detections: lines, read_traffic: folder / "traffic.parquet", read_weather: folder / "weather.nc"}
    tables = (reader([str(path)], Settings(), Ledger()) for reader, path in readers.items())
    return SceneInputs(*tables, folder / "truth.csv")


def run(inputs: SceneInputs, **options: Any) -> Attribution:
    detections = inputs.detections
    view = shapely.box(*shapely.total_bounds(detections["centre_line"].to_numpy()))
    frames = conform(detections.drop_duplicates("frame_time").assign(footprint=view), FRAMES)
    settings = load_settings(overrides={"attribution": options})
    return attribute(detections, inputs.waypoints, inputs.weather, frames, settings, Ledger())


def report(data: Path, label: str, inputs: SceneInputs, **options: Any) -> Attribution:
    started = time.process_time()
    result = run(inputs, **options)
    seconds = time.process_time() - started
    with tempfile.TemporaryDirectory() as work:
        found = Path(work) / "found.csv"
        result.detections[["detection_id", "contrail_id", "icao24", "confidence"]].to_csv(found)
        command = [sys.executable, data.parent / "tools" / "score_attribution.py", inputs.truth, found]
        scores = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    print(f"| {label} | " + " | ".join(f"{scores[name]:.3f}" for name in FIGURES) + f" | {seconds:.1f} |", flush=True)
    return result


def scene(data: Path, name: str) -> SceneInputs:
    return read(data / "scenes" / name / "detections.geojson", data / "scenes" / name)


def methods(data: Path) -> None:
    for name in SCENES:
        for method in ("joint", "chevallier", "single-frame"):
            report(data, f"{name}, {method}", scene(data, name), method=method)


def parts(data: Path) -> None:
    for name in SCENES:
        inputs = scene(data, name)
        report(data, f"{name}, with use_humidity", inputs, use_humidity=True)
        for part in PARTS:
            report(data, f"{name}, without {part}", inputs, **{part: False})


def chance(data: Path) -> None:
    for name in SCENES:
        result = run(inputs := scene(data, name), chance_check=True)
        print(name, result.statistics["chance_check"], against_truth(result, inputs), flush=True)


def against_truth(result: Attribution, inputs: SceneInputs) -> dict[str, str]:
    """What the record says, beside what is true."""
    truth, said = pd.read_csv(inputs.truth, dtype={"detection_id": str}), result.statistics["estimates"]
    real = truth[truth["contrail"] >= 0]
    unlisted = result.detections.set_index("detection_id").loc[real["detection_id"][~real["in_traffic"]]]
    return {
        "false lines": f"{said['false_share_of_lines']} (true {1 - len(real) / len(truth):.2f})",
        "unlisted lines": f"{said['unlisted_share_of_contrail_lines']} (true {len(unlisted) / len(real):.2f})",
        "renamed": f"{(unlisted['icao24'] != '').mean():.2f} ({(unlisted['confidence'] >= 0.9).mean():.2f} at 0.9)",
    }


def false(data: Path) -> None:
    for label, turn_deg in {"any heading": 180, "parallel": 10}.items():
        with tempfile.TemporaryDirectory() as work:
            inputs = with_false_lines(scene(data, "typical"), Path(work), turn_deg)
            print(against_truth(report(data, f"typical, false lines beside contrails, {label}", inputs), inputs))


def levels(data: Path) -> None:
    """The same weather on the levels that GFS has."""
    for name in SCENES:
        inputs = scene(data, name)
        coarse = inputs.weather.sel(pressure_hpa=inputs.weather["pressure_hpa"] % 50 == 0)
        report(data, f"{name}, levels 50 hPa apart", inputs._replace(weather=coarse))


def with_false_lines(
    inputs: SceneInputs, work: Path, turn_deg: float, seed: int = 0, share: float = 0.45
) -> SceneInputs:
    """Add streaks until that share of the lines is false. Each starts some 20 km from a contrail, turned against it by
    about `turn_deg`, moves with the wind within about a km of its height, and lasts an hour on average."""
    rng, given, truth = np.random.default_rng(seed), inputs.detections, pd.read_csv(inputs.truth, dtype=str)
    truth = truth.set_index("detection_id").loc[given["detection_id"]].reset_index()
    real = np.flatnonzero(truth["contrail"].astype(int) >= 0)
    frames, rows = np.unique(given["frame_time"]), []
    while len(real) > (1 - share) * (len(given) + len(rows)):
        beside = given.iloc[parent := rng.choice(real)]
        lon, lat = displace((beside.lon1 + beside.lon2) / 2, (beside.lat1 + beside.lat2) / 2, *rng.normal(0, 20, 2))
        hpa = standard_pressure_hpa(float(truth["altitude_m"][parent]) + rng.normal(0, 700))
        heading = np.radians(beside.heading_deg + rng.normal(0, turn_deg))
        half_km = given["length_km"].iloc[rng.choice(real)] / 2 * np.array([-1, 1])
        ends = np.array(displace(lon, lat, half_km * np.sin(heading), half_km * np.cos(heading)))
        width_km, error_m_s, streak = rng.lognormal(np.log(4.5), 0.35), rng.normal(0, 2, (2, 1)), -10_000 - len(rows)
        last = beside.frame_time + pd.Timedelta(seconds=rng.exponential(3600))
        for when in frames[(frames >= beside.frame_time) & (frames <= last)]:
            if rng.random() < 0.8:
                along_km = rng.normal(0, 4, 2) * np.array([[np.sin(heading)], [np.cos(heading)]])
                points = np.column_stack(displace(*ends, *along_km + rng.normal(0, 0.7, (2, 2))))
                rows.append((streak, when, width_km * rng.lognormal(0, 0.25), points))
            wind = sample_weather(inputs.weather, ("u_m_s", "v_m_s"), when, hpa, *ends).values()
            step_s = (frames[1] - frames[0]) / np.timedelta64(1, "s")
            ends = np.array(displace(*ends, *(np.nan_to_num(list(wind)) + error_m_s) * step_s / 1000))
    added = as_detections(rows, given)
    added["detection_id"] = (added["detection_id"] + len(given)).astype(str)
    false = added.assign(contrail=added["source"], in_traffic=False, time=added["time"].dt.strftime("%FT%TZ"))
    pd.concat([truth, false.reindex(columns=truth.columns)]).to_csv(work / "truth.csv", index=False)
    detections = pd.concat([given, conform(added, DETECTIONS)], ignore_index=True)
    return inputs._replace(detections=detections, truth=work / "truth.csv")


def skies(data: Path) -> None:
    """This project's own simulator, which shares nothing with the one behind the three scenes."""
    for seed, (label, options) in enumerate(SKIES.items()):
        with tempfile.TemporaryDirectory() as work:
            made = write_demo_scene(
                Path(work), seed, box=Box(-94, 36, -86, 42), flights=600, with_imagery=False, **options
            )
            inputs, truth = read(made.true_lines, Path(work)), pd.read_parquet(made.truth)
            detections = spoil(inputs.detections, np.random.default_rng(seed))
            source = detections.pop("source").to_numpy()
            truth = truth.set_index("detection_id").reindex(source)[["contrail", "icao24", "in_traffic"]]
            truth = truth.assign(time=detections["time"].to_numpy(), in_traffic=truth["in_traffic"].eq(True))
            truth.fillna({"contrail": -1}).set_axis(detections["detection_id"]).to_csv(inputs.truth)
            report(
                data, f"{label}, {len(detections)} lines", inputs._replace(detections=conform(detections, DETECTIONS))
            )


def spoil(perfect: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """As a detector would: a fifth missed, a tenth broken, ends cut short, 0.6 km of noise, and a tenth false."""
    rows = []
    for row in perfect[rng.random(len(perfect)) > 0.2].itertuples():
        start, cut, end = rng.uniform(0, 0.25), rng.uniform(0.35, 0.65), rng.uniform(0.75, 1)
        for piece in [(start, cut - 0.05), (cut + 0.05, end)] if rng.random() < 0.1 else [(start, end)]:
            points = shapely.get_coordinates(substring(row.centre_line, *piece, normalized=True))
            points += np.linspace(*rng.normal(0, 0.6 / KM_PER_DEGREE, (2, 2)), len(points))
            rows.append((int(row.detection_id), row.time, row.width_km * rng.lognormal(0, 0.25), points))
    west, south, east, north = shapely.total_bounds(perfect["centre_line"].to_numpy())
    for when in rng.choice(perfect["time"], len(rows) // 10):
        middle, half = rng.uniform((west, south), (east, north)), rng.normal(0, 0.25, 2)
        rows.append((-1, when, rng.lognormal(1.2, 0.4), np.array([middle - half, middle + half])))
    return as_detections(rows, perfect)


def as_detections(rows: list[tuple[Any, ...]], like: pd.DataFrame) -> pd.DataFrame:
    lines = pd.DataFrame(rows, columns=["source", "time", "width_km", "points"])
    lines[["lon1", "lat1", "lon2", "lat2"]] = [[*points[0], *points[-1]] for points in lines["points"]]
    return lines.assign(
        detection_id=lines.index,
        frame_time=lines["time"],
        satellite_longitude=like["satellite_longitude"].iloc[0],
        centre_line=lines["points"].map(shapely.LineString),
    )


if __name__ == "__main__":
    tables: dict[str, Callable[[Path], None]] = {
        table.__name__: table for table in (methods, parts, chance, false, levels, skies)
    }
    print("| case | " + " | ".join(FIGURES) + " | CPU seconds |")
    for wanted in sys.argv[2:] or tables:
        tables[wanted](Path(sys.argv[1]).resolve())
