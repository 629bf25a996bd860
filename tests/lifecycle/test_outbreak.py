import pandas as pd
import shapely
import xarray as xr

import contrail_core as cc
from contrail_core.base.geometry.extent import Box
from contrail_core.simulation import simulate_outbreak
from contrail_core.simulation.kilometres import pair_samples, sample_detections, sample_truth
from contrail_core.simulation.scene import scan_dataset


def test_tracks_keep_to_their_own_contrails_in_an_outbreak():
    outbreak = simulate_outbreak(21, box=Box(-94, 37, -89, 41), frames=5)
    truth, middle = outbreak.truth, outbreak.frames[2].time
    plain = truth[truth.plain & (truth.time == middle)].groupby("stretch").filter(lambda points: len(points) > 7)
    lines = [shapely.linestrings(points[["lon", "lat"]].values[[0, -1]]) for _, points in plain.groupby("stretch")]
    names = [f"{stretch} {contrail}" for stretch, contrail in plain.groupby("stretch").contrail.first().items()]
    seeds = pd.DataFrame({"time": middle, "detection_id": names, "centre_line": lines})
    scans = [scan_dataset(it.kelvin, it.time, it.grid, it.satellite_longitude) for it in outbreak.frames]
    rows = cc.track(xr.concat(scans, "time", data_vars="minimal"), seeds).detections

    seeded = rows[rows.origin == "seed"].groupby("contrail_id").detection_id.first().str.split().str[1].astype(int)
    followed = rows[rows.origin == "followed"]
    seen, true = sample_detections(followed, truth), sample_truth(truth)
    pairs = pair_samples(seen, true)
    is_own = seen.contrail_id.map(seeded).to_numpy()[pairs.seen] == true.contrail.to_numpy()[pairs.true]
    assert len(followed) > 1.5 * len(seeds) > 15
    assert seen.index.isin(pairs.seen[is_own]).mean() > 0.8
