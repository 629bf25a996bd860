"""Which flight left a marked contrail (Sect. 3.3), and whether the weather explains it (Sect. 3.5)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import standard_altitude_m, standard_pressure_hpa
from contrail_core.base.geometry.extent import iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.camera.record import Calibration
from contrail_core.camera.traces import traces_at, tracks_until
from contrail_core.camera.triangulation import describe, measure
from contrail_core.flights import formation_conditions, sample_weather
from contrail_core.products.wording import probability

# How far a right flight's trace may lie from its contrail, beyond what the wind's error does.
POSITION_ERROR_M = 200.0  # Sect. 3.3
LEVEL_ERROR_M = 150.0  # Table 4
HEADING_ERROR_RAD = np.radians(1.0)  # assumed
TURNING_ERROR_RAD_S = 3e-5  # assumed: the wind's error changes by 1 m/s over 30 km
END_ERROR_M = 1000.0  # four seconds of flight
_ERRORS = stats.t(4)  # now and then an error is several times the usual
# An unlisted flight is expected at any level, on the routes of the listed ones nearby or, less often, on any other.
NEARBY_M = 30_000.0
FLIGHTS_OFF_ROUTE = 5.0
CRUISE_LAYER_M = 4000.0
_FLIGHT = ("flight_id", "icao24", "callsign", "aircraft_type")
_RUNNER_UP = ("flight_id", "icao24", "callsign", "confidence", "offset_m")
_TEXT = (*_FLIGHT, "runner_up_flight_id", "runner_up_icao24", "runner_up_callsign")
COLUMNS = (
    *("contrail", "time", "camera", *_FLIGHT, "confidence", "age_s", "offset_m", "altitude_m"),
    *("measured_altitude_m", "measured_altitude_error_m", *(f"runner_up_{name}" for name in _RUNNER_UP)),
    *("unlisted_probability", "formation_time", "formation_lon", "formation_lat", "pressure_altitude_m"),
    *("temperature_k", "threshold_temperature_k", "schmidt_appleman", "rhi_raw", "rhi", "ice_supersaturated"),
)


def identify(
    marks: pd.DataFrame,
    cameras: Mapping[str, Calibration],
    waypoints: pd.DataFrame,
    weather: xr.Dataset,
    settings: Settings,
    ledger: Ledger,
) -> pd.DataFrame:
    """A row for each contrail, judged in its earliest picture, where the wind's error has had least time to act."""
    rows = []
    for name, whole in marks.groupby("contrail", sort=False):
        picture = _earliest_line(whole)
        row = picture.iloc[0][["contrail", "time", "camera"]].to_dict()
        measured = _measure_if_possible(whole, cameras, settings, ledger)
        tracks = tracks_until(waypoints, row["time"], settings.camera.max_age_s)
        traces = traces_at(tracks, weather, row["time"], settings)
        if traces.empty:
            ledger.warn(f"Contrail {name}: no flight could be followed through the weather to {iso(row['time'])}.")
        candidates = _compare(picture, cameras[row["camera"]], traces, settings)
        ranked = _rank(candidates, tracks, measured, settings)
        row |= _choose(ranked, settings)
        row |= {f"measured_{key}": measured.get(key, np.nan) for key in ("altitude_m", "altitude_error_m")}
        place = ranked.iloc[:1] if "flight_id" in row else _place_seen(measured, weather)
        rows.append(row | _check_weather(place, weather, settings))
    table = pd.DataFrame([dict.fromkeys(_TEXT, "") | row for row in rows], columns=COLUMNS)
    return table.astype({"schmidt_appleman": "boolean", "ice_supersaturated": "boolean", "formation_time": "M8[ns]"})


def _earliest_line(marks: pd.DataFrame) -> pd.DataFrame:
    for _, picture in marks.groupby("picture"):
        for _, line in sorted(picture.groupby("kind"), key=lambda group: group[0] != "line"):
            if len(line.drop_duplicates(["x", "y"])) > 1:
                return line
    cause = "has no picture with two marks along it, so its direction is unknown."
    raise InputError(f"contrail {marks['contrail'].iloc[0]}", cause, "Mark two or more points along it, far apart.")


def _measure_if_possible(
    marks: pd.DataFrame, cameras: Mapping[str, Calibration], settings: Settings, ledger: Ledger
) -> dict[str, Any]:
    if marks["camera"].nunique() == 1:
        return {}
    try:
        rays, drift = measure(marks, cameras, settings.camera, ledger)
    except InputError as error:
        ledger.warn(f"{error.source} is identified without a measured altitude: {error.cause}")
        return {}
    return describe(rays, drift, rays.marks["picture"].min())


def _compare(marks: pd.DataFrame, calibration: Calibration, traces: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Lay the marks on each trace's own altitude, and measure how they lie against it there."""
    site, (x, y) = calibration.site, marks[["x", "y"]].to_numpy(float).T
    seen = calibration.camera.direction(x, y)
    mark_error_rad = settings.camera.mark_error_px * calibration.camera.a_rad_px
    pointing_rad = np.hypot(np.radians(calibration.direction_error_deg(x, y).mean()), mark_error_rad)
    lon, lat, altitude_m, age_s = traces[["lon", "lat", "altitude_m", "age_s"]].to_numpy(float).T
    everywhere_m, found = site.offset_m(lon, lat, altitude_m), []
    for rows in traces.groupby("segment").indices.values():
        trace_m = everywhere_m[rows]
        level_m = altitude_m[rows][(seen @ trace_m.T / np.linalg.norm(trace_m, axis=-1)).argmax(axis=1)]
        marks_m = site.offset_m(*site.position_at(seen, level_m), level_m)
        if not np.isfinite(marks_m).all():
            continue
        nearest, lie = _lie_against(marks_m, trace_m)
        middle = rows[int(nearest.mean())]
        drift_error_m = settings.camera.wind_error_m_s * age_s[middle]
        # A line seen from the side moves across itself with any error in its height or elevation.
        sight_error_m = pointing_rad * np.linalg.norm(marks_m, axis=-1).mean() * np.hypot(1, lie["slant"])
        offset_errors_m = [drift_error_m, POSITION_ERROR_M, LEVEL_ERROR_M * lie["slant"], sight_error_m]
        turn_errors = [HEADING_ERROR_RAD, TURNING_ERROR_RAD_S * age_s[middle], 2 * sight_error_m / lie["length_m"]]
        found.append(
            {
                "waypoint": traces["waypoint"].iloc[middle],
                "age_s": age_s[middle],
                "altitude_m": altitude_m[middle],
                "offset_m": abs(lie["offset_m"]),
                "offset_density": _density(lie["offset_m"], np.linalg.norm(offset_errors_m)),
                "shape_density": _density(lie["turn_rad"], np.linalg.norm(turn_errors))
                * (2 * _ERRORS.sf(lie["overshoot_m"] / np.hypot(drift_error_m, END_ERROR_M))),
            }
        )
    names = ("waypoint", "age_s", "altitude_m", "offset_m", "offset_density", "shape_density")
    return pd.DataFrame(found, columns=names, dtype=float)


def _lie_against(marks_m: np.ndarray, trace_m: np.ndarray) -> tuple[np.ndarray, dict[str, float]]:
    """Each mark's nearest point of the trace, and the marks' offset, turn and overshoot beyond its ends."""
    height_m, marks_m, trace_m = marks_m[:, 2].mean(), marks_m[:, :2], trace_m[:, :2]
    nearest = np.linalg.norm(marks_m[:, None] - trace_m, axis=-1).argmin(axis=1)
    tangent = np.gradient(trace_m, axis=0)[nearest] @ [1, 1j]
    tangent /= np.maximum(abs(tangent), 1e-9)
    away = (marks_m - trace_m[nearest]) @ [1, 1j] * tangent.conj()  # along the trace + i across it
    centred_m = marks_m - marks_m.mean(axis=0)
    along_m = centred_m @ np.linalg.svd(centred_m, full_matrices=False)[2][0]
    beyond_m = np.where(nearest == 0, -away.real, np.where(nearest == len(trace_m) - 1, away.real, 0))
    return nearest, {
        "offset_m": away.imag.mean(),
        "turn_rad": np.arcsin(np.clip(along_m @ away.imag / (along_m @ along_m), -1, 1)),
        "overshoot_m": max(beyond_m.max(), 0),
        "length_m": np.ptp(along_m),
        "slant": abs((marks_m @ [1, 1j] * tangent.conj()).imag.mean()) / max(height_m, 1.0),
    }


def _density(miss: Any, error: Any) -> Any:
    return _ERRORS.pdf(miss / error) / error


def _rank(candidates: pd.DataFrame, tracks: pd.DataFrame, measured: dict[str, Any], settings: Settings) -> pd.DataFrame:
    """One row a flight, the most probable first. What the confidences leave over is for an unlisted flight."""
    share, shape = settings.camera.unlisted_share, candidates["shape_density"]
    routes = shape[candidates["offset_m"] < NEARBY_M].sum() + FLIGHTS_OFF_ROUTE / np.pi
    weight, unlisted = shape * candidates["offset_density"], share / (1 - share) * routes / (2 * NEARBY_M)
    if measured:
        error_m = np.hypot(measured["altitude_error_m"], LEVEL_ERROR_M)
        weight = weight * _density(candidates["altitude_m"] - measured["altitude_m"], error_m)
        unlisted /= CRUISE_LAYER_M
    formed = tracks.iloc[candidates["waypoint"].astype(int)].reset_index(drop=True)
    ranked = formed.join(candidates).assign(confidence=weight / (weight.sum() + unlisted))
    ranked = ranked.sort_values("confidence", ascending=False, kind="stable")
    ranked["confidence"] = ranked.groupby("flight_id")["confidence"].transform("sum")
    return ranked.drop_duplicates("flight_id").sort_values("confidence", ascending=False, kind="stable")


def _choose(ranked: pd.DataFrame, settings: Settings) -> dict[str, Any]:
    row, flights = {"unlisted_probability": 1 - ranked["confidence"].sum()}, ranked.iloc[:2].to_dict("records")
    if flights and flights[0]["confidence"] >= settings.camera.min_confidence:
        best = flights.pop(0)
        names = (*_FLIGHT, "confidence", "age_s", "offset_m", "altitude_m", "pressure_altitude_m")
        row |= {name: best[name] for name in names}
        row |= {f"formation_{name}": best[name] for name in ("time", "lon", "lat")}
    return row | ({f"runner_up_{name}": flights[0][name] for name in _RUNNER_UP} if flights else {})


def _place_seen(measured: dict[str, Any], weather: xr.Dataset) -> pd.DataFrame | None:
    """Without a flight, the weather is checked where the contrail was measured."""
    if not measured:
        return None
    place = {name: measured[name] for name in ("time", "lon", "lat")}
    levels_hpa = weather["pressure_hpa"].values[::-1].astype(float)
    air = sample_weather(weather, ["height_m"], place["time"].to_datetime64(), levels_hpa, place["lon"], place["lat"])
    level_m = np.interp(measured["altitude_m"], air["height_m"], standard_altitude_m(levels_hpa), np.nan, np.nan)
    return pd.DataFrame([place | {"pressure_altitude_m": level_m}]) if np.isfinite(level_m) else None


def _check_weather(place: pd.DataFrame | None, weather: xr.Dataset, settings: Settings) -> dict[str, Any]:
    """Both criteria are left empty where the weather has no humidity."""
    if place is None:
        return {}
    air = formation_conditions(place, weather, settings).iloc[0]
    if np.isnan(air["rhi"]):
        return {"temperature_k": air["temperature_k"]}
    found = air[["temperature_k", "schmidt_appleman", "rhi_raw", "rhi", "ice_supersaturated"]].to_dict()
    pressure_hpa, efficiency = standard_pressure_hpa(air["pressure_altitude_m"]), settings.advection.engine_efficiency
    threshold_k = threshold_temperature_k(air["temperature_k"], air["rhi"], pressure_hpa, efficiency)
    return found | {"threshold_temperature_k": threshold_k}


def threshold_temperature_k(temperature_k: float, rhi: float, pressure_hpa: float, efficiency: float) -> float:
    """The warmest air of this relative humidity over water in which a contrail forms (Fig. 13c)."""
    from pycontrails import JetA
    from pycontrails.models import sac
    from pycontrails.physics import thermo

    air_k, fuel = np.array([temperature_k], float), JetA()
    humidity = np.minimum(rhi * thermo.e_sat_ice(air_k) / thermo.e_sat_liquid(air_k), 1)
    slope_pa_k = sac.slope_mixing_line(
        np.zeros(1), np.array([pressure_hpa * 100]), efficiency, fuel.ei_h2o, fuel.q_fuel
    )
    return float(sac.T_critical_sac(sac.T_sat_liquid(slope_pa_k), humidity, slope_pa_k)[0])


def summarise_identification(table: pd.DataFrame) -> str:
    lines = []
    for row in table.itertuples():
        text = (
            f"no flight named; one that is not in the traffic has probability {probability(row.unlisted_probability)}"
        )
        if row.flight_id:
            name, minutes = row.callsign or row.icao24, row.age_s / 60
            text = f"{name}, confidence {probability(row.confidence)}, {minutes:.1f} minutes old"
        if row.runner_up_flight_id:
            runner_up = row.runner_up_callsign or row.runner_up_icao24
            text += f"; runner-up {runner_up} ({probability(row.runner_up_confidence)})"
        if pd.notna(row.rhi):
            verdict = "met" if row.schmidt_appleman else "NOT met"
            text += f"; Schmidt-Appleman {verdict}, humidity over ice {row.rhi:.0%}"
        lines.append(f"{row.contrail}: {text}")
    return "\n".join(lines)
