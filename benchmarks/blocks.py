"""How well the benchmark day in blocks agrees with the undivided day: python -m benchmarks.blocks."""

from pathlib import Path
from unittest.mock import patch

import pandas as pd

import contrail_core as cc
from benchmarks.speed_inputs import DAY, conus_day
from contrail_core.attribution import blocks
from contrail_core.attribution.traces.sightings import TRACE_ORIGIN

WORK = Path("build/benchmark").absolute()


def claims(sightings: pd.DataFrame) -> pd.MultiIndex:
    """Each sighting as its frame, its blind line if it is one or a piece of one, and its flight or none."""
    line = sightings.detection_id.str.extract(r"^(\w+-\d+)", expand=False).where(sightings.origin != TRACE_ORIGIN, "")
    return pd.MultiIndex.from_arrays([sightings.frame_time, line, sightings.flight_id])


def main() -> None:
    folder, settings = conus_day(WORK), {"cache.directory": WORK / "cache"}
    found = cc.detect(cc.open_imagery(folder / "imagery", start=DAY.start, end=DAY.end, settings=settings))
    inputs = found, folder / "weather.nc", folder / "traffic.parquet"
    divided = cc.attribute(*inputs).detections
    with patch.object(blocks, "_divide", lambda whole, *_: [whole]):
        undivided = cc.attribute(*inputs).detections
    for name, sightings, others in (("undivided", undivided, divided), ("divided", divided, undivided)):
        agrees = pd.Series(claims(sightings).isin(claims(others)), sightings.origin)
        by_origin = ", ".join(f"{origin} {share:.2%}" for origin, share in agrees.groupby(level=0).mean().items())
        print(f"Of {len(agrees):,} sightings of the {name} day, the other has {agrees.mean():.2%} alike: {by_origin}")


if __name__ == "__main__":
    main()
