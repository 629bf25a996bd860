"""Turn the sums into a CF dataset."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.products.climatology.cells import MapCells
from contrail_core.products.climatology.tally import (
    CORRECTED_KM2,
    DAY,
    LOOKS,
    MARKED_KM2,
    NIGHT,
    SEEN_KM2,
    CoverageSums,
)

SEASONS = ("DJF", "MAM", "JJA", "SON")
_DAYLIGHT = {"": ([DAY, NIGHT], ""), "_day": ([DAY], ", by day"), "_night": ([NIGHT], ", by night")}
_TRAFFIC_CLASSES = 10
_MAP = ("lat", "lon")


def to_dataset(tally: CoverageSums, corrected: bool) -> xr.Dataset:
    meaning = "contrail coverage, " + (
        "corrected for false alarms, uneven background and detection efficiency"
        if corrected
        else "NOT corrected, since no coefficients were fitted for this detector"
    )
    variables = _maps(tally, meaning) | _days(tally, meaning)
    if tally.traffic is not None and tally.with_traffic is not None:
        variables |= _traffic(tally.traffic, tally.with_traffic, tally.cells)
    return xr.Dataset(variables | _coordinates(tally)).set_coords("season_name")


def share(area: Any, seen: Any) -> np.ndarray:
    """A fraction from 0 to 1; NaN where nothing was seen."""
    return (area / np.where(seen > 0, seen, np.nan)).clip(0, 1).astype(np.float32)


def _maps(tally: CoverageSums, meaning: str) -> dict[str, Any]:
    monthly = np.zeros((12, 4, 2, *tally.cells.shape), np.float32)
    for month, sums in tally.by_month.items():
        monthly[month - 1] = sums.reshape(monthly.shape[1:])
    seasonal = np.stack([monthly[[first - 1, first, first + 1]].sum(axis=0) for first in (0, 3, 6, 9)])
    periods = {"": (monthly.sum(axis=0), ()), "_by_month": (monthly, ("month",)), "_by_season": (seasonal, ("season",))}
    variables: dict[str, tuple] = {}
    for period, (sums, leading) in periods.items():
        for daylight, (chosen, when) in _DAYLIGHT.items():
            total = np.moveaxis(sums[..., chosen, :, :].sum(axis=-3), -3, 0)
            name, dimensions = daylight + period, (*leading, *_MAP)
            variables |= {
                f"coverage{name}": _variable(dimensions, share(total[CORRECTED_KM2], total[SEEN_KM2]), meaning + when),
                f"coverage_raw{name}": _variable(
                    dimensions, share(total[MARKED_KM2], total[SEEN_KM2]), "share of the area marked as contrail" + when
                ),
                f"looks{name}": _variable(dimensions, total[LOOKS].astype(np.int32), "frames that saw the cell" + when),
            }
    seen_km2 = periods[""][0][SEEN_KM2].sum(axis=0)
    return variables | {"seen_km2": _variable(_MAP, seen_km2, "area seen, summed over the looks: the weight", "km2")}


def _days(tally: CoverageSums, meaning: str) -> dict[str, Any]:
    days = pd.DataFrame.from_dict(tally.by_day, orient="index").sort_index()
    seen, marked, outbreak_frames = days.seen.to_numpy(), days.marked.to_numpy(), days.outbreak_frames.to_numpy("i4")
    flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "no_outbreak outbreak"}
    return {
        "daily_coverage": _variable("date", share(days.corrected.to_numpy(), seen), meaning),
        "daily_coverage_raw": _variable("date", share(marked, seen), "share of the area marked as contrail"),
        "daily_frames": _variable("date", days.frames.to_numpy("i4"), "frames"),
        "daily_outbreak_frames": _variable("date", outbreak_frames, "frames that show an outbreak"),
        "outbreak": ("date", (outbreak_frames > 0).astype(np.int8), {"long_name": "outbreak day"} | flags),
        "mean_coverage": _variable((), share(days.corrected.sum(), seen.sum()), meaning + ", over all that was seen"),
        "mean_coverage_raw": _variable(
            (), share(marked.sum(), seen.sum()), "share of all that was seen that is marked"
        ),
        "outbreak_share": _variable(
            (), share(days.outbreak_marked.sum(), marked.sum()), "share of the marked area that lies in outbreak frames"
        ),
    }


def _traffic(traffic: np.ndarray, sums: np.ndarray, cells: MapCells) -> dict[str, Any]:
    """Only over the partitions whose traffic is known, so that both sides cover the same times."""
    flown_km, exposure_km2_h = traffic
    density = flown_km / np.where(exposure_km2_h > 0, exposure_km2_h, np.nan)
    coverage = share(sums[CORRECTED_KM2], sums[SEEN_KM2])
    known = np.flatnonzero(np.isfinite(density) & np.isfinite(coverage))
    # MapCells of equal traffic, such as all those without any, stay in one class.
    rank = pd.Series(density[known]).rank(method="min").to_numpy() - 1
    member = np.unique((rank * _TRAFFIC_CLASSES / max(len(known), 1)).astype(int), return_inverse=True)[1]
    flown, exposure, corrected, seen = (
        np.bincount(member, values[known]) for values in (*traffic, sums[CORRECTED_KM2], sums[SEEN_KM2])
    )
    varies = len(known) > 2 and np.ptp(density[known]) > 0 and np.ptp(coverage[known]) > 0
    correlation = np.corrcoef(density[known], coverage[known])[0, 1] if varies else np.nan
    per_area, flown_km = "km km-2 h-1", np.where(exposure_km2_h > 0, flown_km, np.nan)
    return {
        "flown_km": _variable(_MAP, flown_km.reshape(cells.shape), "distance flown at cruise", "km"),
        "traffic_density": _variable(_MAP, density.reshape(cells.shape), "distance flown per area and hour", per_area),
        "coverage_with_traffic": _variable(_MAP, coverage.reshape(cells.shape), "coverage while the traffic is known"),
        "traffic_class_density": _variable("traffic_class", flown / exposure, "traffic in a class of cells", per_area),
        "traffic_class_coverage": _variable("traffic_class", share(corrected, seen), "coverage in a class of cells"),
        "traffic_correlation": _variable(
            (), correlation, "correlation of coverage with traffic density over the cells"
        ),
    }


def _coordinates(tally: CoverageSums) -> dict[str, Any]:
    cells = tally.cells
    coordinates: dict[str, Any] = {}
    for name, centres, standard, units, axis in (
        ("lat", cells.lat, "latitude", "degrees_north", "Y"),
        ("lon", cells.lon, "longitude", "degrees_east", "X"),
    ):
        attributes = {"standard_name": standard, "units": units, "axis": axis, "bounds": f"{name}_bounds"}
        edges = centres[:, None] + np.array([-0.5, 0.5]) * cells.step_deg
        coordinates |= {name: (name, centres, attributes | {"step_deg": cells.step_deg})}
        coordinates[f"{name}_bounds"] = ((name, "edge"), edges)
    return coordinates | {
        "month": _variable("month", np.arange(1, 13, dtype=np.int32), "month of the year, in UTC"),
        "season": _variable("season", np.arange(1, 5, dtype=np.int32), "season, from December to February on"),
        "season_name": ("season", np.array(SEASONS, object), {"long_name": "the season's months"}),
        "date": ("date", pd.DatetimeIndex(sorted(tally.by_day)), {"standard_name": "time", "long_name": "UTC day"}),
    }


def _variable(dimensions: Any, values: Any, meaning: str, units: str = "1") -> tuple[Any, Any, dict[str, str]]:
    return dimensions, values, {"long_name": meaning, "units": units}
