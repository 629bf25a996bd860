"""From imagery to flights: how many kilometres of contrail are named rightly, and how many are invented.

python -m benchmarks.outbreaks skies mirrored    # simulated skies that the network was not fitted to
python -m benchmarks.outbreaks real --data DATA  # simulated traffic over real images
"""

import argparse
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchmarks.outbreak_scenes import Case, case_of, detect, mirrored, read_back, without_evidence
from contrail_core import Settings
from contrail_core.attribution import attribute
from contrail_core.base.frame import ASH_BANDS, Frame
from contrail_core.base.geometry.extent import Window
from contrail_core.base.ledger import Ledger
from contrail_core.detection.doubt import listed
from contrail_core.read.imagery import choose_grid, find_scans, read_frame
from contrail_core.simulation import DENSE, MODERATE, VERY_DENSE, score_kilometres, simulate_outbreak
from contrail_core.simulation.scene import LEAD_IN_S
from contrail_core.simulation.sky import Sky, simulate_weather
from contrail_core.simulation.traffic import listed_traffic, simulate_flights, size_km

SKIES = {"moderate": (1, MODERATE), "dense": (2, DENSE), "very dense": (3, VERY_DENSE)}  # seed and density
_FLIGHTS_PER_HOUR_AND_KM = 0.4  # of a side: more than in the very dense sky
_STILL_FRAMES = 8


def name_flights(case: Case, search: bool = True) -> tuple[pd.DataFrame, float]:
    """The detections that a run would list, and the processor seconds that attribution took."""
    settings, start_s = Settings(), time.process_time()
    images = case.images if search else ()
    found = attribute(case.detections, case.waypoints, case.weather, case.frames, settings, Ledger.silent(), images)
    return listed(found.detections, settings), time.process_time() - start_s


def scores(name: str, case: Case) -> Iterator[dict[str, object]]:
    ways = {"lines alone": (case, False), "masks": (without_evidence(case), True), "imagery": (case, True)}
    for way, (given, search) in ways.items():
        detections, cost_s = name_flights(given, search)
        found = score_kilometres(detections, case.truth)
        shown = ("precision", "recall", "recall_at_90", "calibration_error")
        yield {"sky": name, "from": way, **{key: found[key] for key in shown}, "cpu_s": cost_s}


def invented(name: str, case: Case) -> dict[str, object]:
    """For a case in which no flight made any contrail."""
    detections, _ = name_flights(case)
    length_km, confidence = detections["length_km"], detections["confidence"]
    return {
        "sky": name,
        "flights": case.waypoints["flight_id"].nunique(),
        "detected_km": length_km.sum(),
        "named_km": length_km[confidence > 0].sum(),
        "named_at_90_km": length_km[confidence >= 0.9].sum(),
        "along_traces_km": length_km[detections["origin"] == "trace"].sum(),
    }


def under_simulated_traffic(frames: list[Frame], seed: int) -> Case:
    """Real frames, with made-up weather in which half the air is humid, and dense made-up traffic."""
    box, window = frames[0].grid.box, Window.around([frame.time for frame in frames])
    flying = window.widened(LEAD_IN_S, 0)
    count = round(_FLIGHTS_PER_HOUR_AND_KM * max(size_km(box)) * ((flying.end - flying.start) / pd.Timedelta(hours=1)))
    weather = simulate_weather(sky := Sky(box, window, seed, humid_share=0.5), flying, margin_km=400)
    traffic = listed_traffic(simulate_flights(box, flying, count, seed, unlisted_share=0))
    return Case(detect(frames), *read_back(traffic, weather, box), pd.DataFrame(), sky.wind_error_m_s)


def real_cases(data: Path) -> Iterator[tuple[str, Case]]:
    for seed, path in enumerate(sorted((data / "opencontrails/sequences/validation").glob("*.nc"))):
        yield "OpenContrails sequences", under_simulated_traffic(_read_frames(path), seed)
    (scan,) = _read_frames(data / "abi/pacific-cirrus")
    repeated = [replace(scan, time=scan.time + pd.Timedelta(minutes=10 * n)) for n in range(_STILL_FRAMES)]
    yield "cirrus, one scan", under_simulated_traffic([scan], 0)
    yield "cirrus, that scan repeated", under_simulated_traffic(repeated, 0)


def _read_frames(path: Path) -> list[Frame]:
    settings = Settings()
    scans = find_scans([str(path)], ASH_BANDS, settings, Ledger.silent())
    grid = choose_grid(scans, None, settings)
    return [read_frame(scan, grid, ASH_BANDS, settings) for scan in scans]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["skies", "mirrored", "real"])
    parser.add_argument("--data", type=Path, help="the folder of real data, for `real`")
    options = parser.parse_args()
    if "real" in options.parts and not options.data:
        parser.error("`real` needs --data")
    rightly: list[dict[str, object]] = []
    wrongly = []
    for name, (seed, density) in SKIES.items() if {"skies", "mirrored"} & set(options.parts) else ():
        case = case_of(simulate_outbreak(seed, density))
        if "skies" in options.parts:
            rightly += scores(name, case)
        if "mirrored" in options.parts:
            wrongly.append(invented(f"{name}, mirrored", mirrored(case)))
    if "real" in options.parts:
        wrongly += [invented(name, case) for name, case in real_cases(options.data)]
    if rightly:
        print(pd.DataFrame(rightly).round(3).to_string(index=False))
    if wrongly:
        print(pd.DataFrame(wrongly).groupby("sky", sort=False).sum().round().to_string())


if __name__ == "__main__":
    main()
