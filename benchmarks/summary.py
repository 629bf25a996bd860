"""Time `contrail summary` on a month of simulated continental days, beside pandas on the same stretches as Parquet.

Then time the answers to a list of 10,000 flights over that month.

python benchmarks/summary.py FOLDER [DAYS]
"""

import multiprocessing
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from contrail_core.base.columns import CONTRAILS, DETECTIONS, ENERGIES, STRETCHES, conform, empty
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.observation import tabulate_flights
from contrail_core.store.publishing import publish
from contrail_core.store.record import Record

FLIGHTS, MINUTES, LISTED = 30_000, 67, 10_000
CONUS = Box(-125, 24, -66, 50)
QUESTIONS = ("--by airline", "--by flight_level --by hour", "--by cell", "--by trial")


def simulate_day(random: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stretches and flights of 1 March 2024: straight flights with a step climb, observed in runs of minutes."""
    flight, minute = np.divmod(np.arange(FLIGHTS * MINUTES), MINUTES)

    def each(values: np.ndarray | list[str]) -> pd.Index:
        return pd.Index(values).take(flight)

    def in_runs(choices: list[str], chances: list[float]) -> pd.Index:
        return pd.Index(choices).take(random.choice(len(choices), len(flight) // 6 + 1, p=chances)[minute_run])

    minute_run = np.arange(len(flight)) // 6
    heading = random.uniform(0, 2 * np.pi, FLIGHTS)[flight]
    observation = in_runs(["contrail", "clear", "unknown"], [0.03, 0.67, 0.3])
    airlines = [f"{chr(65 + n % 26)}{chr(65 + n // 26)}L" for n in range(80)]
    rows = pd.DataFrame(
        {
            "flight_id": each([f"{n:06x}-20240301" for n in range(FLIGHTS)]),
            "icao24": each([f"{n:06x}" for n in range(FLIGHTS)]),
            "callsign": each([f"{airlines[n % 80]}{n // 80}" for n in range(FLIGHTS)]),
            "time": np.datetime64("2024-03-01", "m") + random.integers(1440 - MINUTES, size=FLIGHTS)[flight] + minute,
            "longitude": random.uniform(-115, -77, FLIGHTS)[flight] + 0.16 * minute * np.sin(heading),
            "latitude": random.uniform(32, 42, FLIGHTS)[flight] + 0.12 * minute * np.cos(heading),
            "flight_level": np.minimum(200 + 15 * minute, 10 * random.integers(30, 41, FLIGHTS)[flight]),
            "length_km": random.normal(14, 0.5, len(flight)),
            "observation": observation,
            "frames_watched": 4,
            **{name: (observation == "contrail") * random.normal(1e12, 1e12, len(flight)) for name in ENERGIES},
        }
    )
    stretches = conform(rows, STRETCHES)
    waypoints = stretches[["flight_id", "icao24", "callsign", "time"]].assign(aircraft_type="B738")
    flights = tabulate_flights(stretches, waypoints, empty(DETECTIONS))
    return stretches, flights.assign(trial=random.choice(["avoid", "control"], FLIGHTS))


def write_month(folder: Path, days: int) -> None:
    stretches, flights = simulate_day(np.random.default_rng(0))
    stretches.to_parquet(folder / "day.parquet")
    contrails = stretches[stretches["observation"] == "contrail"].iloc[::3].assign(sightings=3, confidence=0.95)
    for day in pd.to_timedelta(range(days), "D"):
        times = {name: flights[name] + day for name in ("first_position_time", "last_position_time")}
        with publish(folder / "month.zarr", Window.of_day(pd.Timestamp("2024-03-01") + day), CONUS, Record()) as draft:
            draft.write_table("stretches", stretches.assign(time=stretches["time"] + day))
            draft.write_table("flights", flights.assign(**times))
            ids = contrails.index.astype(str) + f"-{day.days}"
            draft.write_table("contrails", conform(contrails.assign(contrail_id=ids), CONTRAILS))
    rows = flights.sample(LISTED, random_state=0, ignore_index=True)
    departure = rows["first_position_time"] + pd.to_timedelta(rows.index % days, "D") - pd.Timedelta(minutes=20)
    typed = rows["callsign"].str.lower().mask(rows.index % 10 == 0, rows["callsign"] + "X")  # a tenth is not found
    pd.DataFrame({"Flight": typed, "Departure": departure}).to_excel(folder / "ours.xlsx", index=False)


def pandas_s(folder: Path, days: int) -> float:
    """Only the sums by flight, without keys or intervals."""
    start = time.process_time()
    rows = pd.read_parquet(folder / "day.parquet", columns=["flight_id", "observation", "length_km"])
    rows.groupby(["flight_id", "observation"])["length_km"].sum()
    return days * (time.process_time() - start)


def main(folder: Path, days: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "month.zarr").exists():
        # In a process of its own, whose memory the measured ones would otherwise inherit.
        writer = multiprocessing.Process(target=write_month, args=(folder, days))
        writer.start()
        writer.join()
    size_mb = sum(file.stat().st_size for file in (folder / "month.zarr").rglob("*")) / 1e6
    print(f"{days} days of {FLIGHTS * MINUTES:,} stretches, {size_mb / days:.0f} MB a day")
    peer_s = pandas_s(folder, days)
    asked = {question: ["summary", *question.split()] for question in QUESTIONS}
    asked["--list"] = ["flight", "--list", str(folder / "ours.xlsx"), "--to", str(folder / "answers.xlsx")]
    for question, (command, *options) in asked.items():
        line = [sys.executable, "-m", "flows.cli", command, str(folder / "month.zarr"), *options]
        _, status, usage = os.wait4(subprocess.Popen(line, stdout=subprocess.DEVNULL).pid, 0)
        assert status == 0
        cpu_s = usage.ru_utime + usage.ru_stime
        print(f"{question}: {cpu_s:.1f} s of CPU, {cpu_s / peer_s:.1f} times pandas, {usage.ru_maxrss / 1e6:.2f} GB")
        sys.stdout.flush()


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 30)
