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
from contrail_core.store.export import TIME_ATTRIBUTES

_MIN_OUTBREAK_VIEW_KM2 = 50_000.0  # in a sliver of a swath, a single contrail would pass for an outbreak
SEASONS = ("DJF", "MAM", "JJA", "SON")
_DAYLIGHT = {"": ([DAY, NIGHT], ""), "_day": ([DAY], ", by day"), "_night": ([NIGHT], ", by night")}
_TRAFFIC_CLASSES = 10
_MAP = ("lat", "lon")


def to_dataset(sums: CoverageSums, cells: MapCells, corrected: bool, outbreak_coverage: float) -> xr.Dataset:
    meaning = "contrail coverage, NOT corrected, since no coefficients were fitted for this detector"
    if corrected:
        meaning = "contrail coverage, corrected for false alarms, uneven background and detection efficiency"
    variables = _maps(sums.by_month, cells, meaning) | _days(sums.by_frame, meaning, outbreak_coverage)
    if sums.traffic.any():
        variables |= _traffic(sums.traffic, sums.with_traffic, cells)
    return xr.Dataset(variables | _coordinates(cells)).set_coords("season_name")


def share(area: Any, seen: Any) -> np.ndarray:
    """A fraction from 0 to 1; NaN where nothing was seen."""
    return (area / np.where(seen > 0, seen, np.nan)).clip(0, 1).astype(np.float32)


def _maps(by_month: dict[int, np.ndarray], cells: MapCells, meaning: str) -> dict[str, Any]:
    monthly = np.zeros((12, 4, 2, *cells.shape), np.float32)
    for month, sums in by_month.items():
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


def _days(frames: pd.DataFrame, meaning: str, outbreak_coverage: float) -> dict[str, Any]:
    is_outbreak = frames[MARKED_KM2] > outbreak_coverage * frames[SEEN_KM2]
    is_outbreak &= frames[SEEN_KM2] >= _MIN_OUTBREAK_VIEW_KM2
    days = frames.assign(frames=1, outbreak_frames=is_outbreak).groupby(frames.index.normalize()).sum()
    seen, marked, corrected = (days[quantity].to_numpy() for quantity in (SEEN_KM2, MARKED_KM2, CORRECTED_KM2))
    outbreak_frames, in_outbreaks = days.outbreak_frames.to_numpy("i4"), frames[MARKED_KM2][is_outbreak].sum()
    flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "no_outbreak outbreak"}
    return {
        "daily_coverage": _variable("date", share(corrected, seen), meaning),
        "daily_coverage_raw": _variable("date", share(marked, seen), "share of the area marked as contrail"),
        "daily_frames": _variable("date", days.frames.to_numpy("i4"), "frames"),
        "daily_outbreak_frames": _variable("date", outbreak_frames, "frames that show an outbreak"),
        "outbreak": ("date", (outbreak_frames > 0).astype(np.int8), {"long_name": "outbreak day"} | flags),
        "mean_coverage": _variable((), share(corrected.sum(), seen.sum()), meaning + ", over all that was seen"),
        "mean_coverage_raw": _variable((), share(marked.sum(), seen.sum()), "marked share of all that was seen"),
        "outbreak_share": _variable((), share(in_outbreaks, marked.sum()), "share of the marks in outbreak frames"),
        "date": ("date", days.index, {"standard_name": "time", "long_name": "UTC day"} | TIME_ATTRIBUTES),
    }


def _traffic(traffic: np.ndarray, sums: np.ndarray, cells: MapCells) -> dict[str, Any]:
    """Only over the partitions whose traffic is known, so that both sides cover the same times."""
    flown_km, exposure_km2_h = traffic
    density = flown_km / np.where(exposure_km2_h > 0, exposure_km2_h, np.nan)
    coverage = share(sums[CORRECTED_KM2], sums[SEEN_KM2])
    known = np.flatnonzero(np.isfinite(density) & np.isfinite(coverage))
    # Cells of equal traffic, such as all those without any, stay in one class.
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
        "traffic_correlation": _variable((), correlation, "correlation of the cells' coverage with their traffic"),
    }


def _coordinates(cells: MapCells) -> dict[str, Any]:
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
    }


def _variable(dimensions: Any, values: Any, meaning: str, units: str = "1") -> tuple[Any, Any, dict[str, str]]:
    return dimensions, values, {"long_name": meaning, "units": units}
