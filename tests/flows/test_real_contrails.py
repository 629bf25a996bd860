"""The main job on real contrails in real images, under which flights are planted. Nothing was fitted to these."""

import pandas as pd

from contrail_core import open_store
from contrail_core.simulation import score_kilometres
from contrail_core.simulation.labelled import LABELLED, read_sequence
from contrail_core.simulation.planted import plant_flights
from tests.flows.helpers import succeeded


def test_the_flights_behind_real_contrails_are_named(real_data, flow, tmp_path):
    sequences = map(read_sequence, sorted((real_data / "opencontrails/sequences/validation").glob("*.nc")))
    inputs, truths = [], []
    for number, sequence in enumerate(sorted(sequences, key=lambda each: len(each.contrails))[-4:]):
        scene = plant_flights(sequence, number, start=pd.Timestamp("2024-03-05T03:00") + pd.Timedelta(hours=6 * number))
        scene.write(folder := tmp_path / str(number))
        inputs += ["--imagery", folder / "imagery", "--weather", folder / "weather.nc"]
        inputs += ["--traffic", folder / "traffic.parquet"]
        truths.append(
            scene.truth[scene.truth.time == scene.frames[LABELLED].time].eval(f"stretch = stretch * 4 + {number}")
        )
    succeeded(flow("run", *inputs, "--out", tmp_path / "store.zarr"))

    truth, found = pd.concat(truths), open_store(tmp_path / "store.zarr").table("detections")
    found = found[found.frame_time.isin(truth.time)]
    scores = score_kilometres(found, truth.reset_index(drop=True))
    assert scores["precision"] >= 0.7
    assert scores["recall"] >= 0.5
    assert (tmp_path / "store-report.html").is_file()
