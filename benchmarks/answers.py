"""Score the verdicts and `avoidable_km` against simulated truth, and a trial's size by trials that `summarise` judges.

python benchmarks/answers.py FOLDER SEED...          simulates outbreaks, and keeps their stores in FOLDER
python benchmarks/answers.py FOLDER SCENE...         with imagery/, weather.nc, traffic.parquet and truth.parquet
python benchmarks/answers.py --trial STORE
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import contrail_core as cc
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.margins import Extent
from contrail_core.products.flight.collect import collect_stretches, list_parts
from contrail_core.products.flight.other_levels import STEPS_FT
from contrail_core.simulation.outbreak import simulate_outbreak
from contrail_core.simulation.sky import Points, Sky


def store_of(scene: Path, folder: Path) -> Path:
    if not (store := folder / f"{scene.name}.zarr").exists():
        cc.attribute(cc.detect(scene / "imagery"), scene / "weather.nc", scene / "traffic.parquet").to_store(store)
    return store


def verdicts(store: Path, truth: pd.DataFrame) -> pd.DataFrame:
    """Each flight's answer, with whether it truly `left` a contrail, and whether one was ever `plain` to see."""
    answers = cc.answer_list(store, cc.open_store(store).table("flights")[["icao24"]]).table
    return answers.assign(left=answers.icao24.isin(truth.icao24), plain=answers.icao24.isin(truth.icao24[truth.plain]))


def other_levels(store: Path, sky: Sky) -> pd.DataFrame:
    """For each contrail stretch and each other level, what was `met` there, and whether the air truly `is_dry`."""
    runs = cc.open_store(store).partitions
    own = collect_stretches(runs, list_parts(runs)).query("observation == 'contrail' and frames_watched > 0")
    levels = []
    for name, step_ft in STEPS_FT.items():
        height_m = (100 * own.flight_level + step_ft) * METRES_PER_FOOT
        points = Points(*(it.to_numpy() for it in (own.longitude, own.latitude, height_m, sky.elapsed_s(own.time))))
        told = {"met": own[name], "is_dry": sky.rhi(points) < 1, "weather_is_dry": sky.reported_rhi(points) < 1}
        levels.append(own[["length_km"]].assign(stretch=own.index.astype(str) + store.name, **told))
    return pd.concat(levels)


def score(folder: Path, scenes: list[str]) -> None:
    answers, levels = {}, []
    for name in scenes:
        scene = folder / f"seed-{name}" if name.isdigit() else Path(name)
        if name.isdigit():
            outbreak = simulate_outbreak(int(name), box=Box(-94, 37, -89, 41), frames=10)
            outbreak.write(scene)
            levels.append(other_levels(store_of(scene, folder), outbreak.sky))
        answers[scene.name] = verdicts(store_of(scene, folder), pd.read_parquet(scene / "truth.parquet"))
    table = pd.concat(answers, names=["scene"])
    for keys in (["scene", "verdict"], ["verdict"]):
        print(table.groupby(keys).agg(flights=("left", "size"), left=("left", "sum"), plain=("plain", "sum")))
    if levels:
        met = pd.concat(levels)
        print(met.groupby("met").is_dry.agg(["size", "mean"]))
        print(f"dry: {met.is_dry.mean():.1%} of all, {met.is_dry[met.weather_is_dry].mean():.1%} where the weather is")
        avoidable, truly = (it.groupby(met.stretch).any() for it in (met.met == "clear", met.is_dry))
        print(f"avoidable: {avoidable.mean():.1%} of the stretches; truly {truly.mean():.1%}")
        print(f"of those called avoidable, {truly[avoidable].mean():.1%} have a dry level")


def trial_power(store: str, reduction: float = 0.5, trials: int = 200) -> None:
    """Each trial draws flights' stretches from a store of one day, and takes contrails away from the avoiding group."""
    plan, (run,), random = cc.plan_trial(store, reduction), cc.open_store(store).partitions, np.random.default_rng(1)
    watched, stretches, shown = run.flights.query("watched_km > 0"), run.stretches, []
    for _ in range(trials):
        flights = watched.sample(plan.flights, replace=True, random_state=random, ignore_index=True)
        later = pd.to_timedelta(flights.index // len(watched), "D")
        drawn = pd.DataFrame({"flight_id": flights.flight_id, "copy": flights.index.astype(str), "later": later})
        flights = flights.assign(flight_id=drawn["copy"], arm=np.where(flights.index % 2, "avoid", "control"))
        drawn["avoids"] = (flights.arm == "avoid") & (random.random(len(flights)) < reduction)
        own = drawn.merge(stretches)
        observation = own.observation.mask(own.avoids & (own.observation == "contrail"), "clear")
        own = own.assign(flight_id=own["copy"], time=own.time + own.later, observation=observation)
        window = Window(run.window.start, run.window.end + later[-1])
        extent = Extent(window, window, run.box)
        trial = cc.Result.of(extent, run.settings, run.record, {"flights": flights, "stretches": own})
        shown.append(cc.summarise(trial, "arm", include_poor=True).difference.low > 0)
    print(
        f"{plan.flights} flights over {plan.days} days showed the reduction in {np.mean(shown):.0%} of {trials} trials"
    )


if __name__ == "__main__":
    trial_power(sys.argv[2]) if sys.argv[1] == "--trial" else score(Path(sys.argv[1]), sys.argv[2:])
