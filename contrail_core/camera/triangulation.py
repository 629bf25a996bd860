"""Altitude, drift and width of marked contrails, picture by picture, or the reason why they cannot be had."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window, iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.camera import CameraSettings
from contrail_core.camera.drift import ALTITUDE, HEADING, USUAL_ALTITUDE_M, Drift, Rays, U, V, WindProfile, fit_drift
from contrail_core.camera.record import Calibration

WindSource = Callable[[Rays], WindProfile | None]
LARGEST_OUTLIER_SHARE = 0.2
LARGEST_SPEED_ERROR_M_S = 15.0  # beyond this a speed says no more than that winds are strong up there
COLUMNS = (
    *("contrail", "time", "camera", "lon", "lat", "altitude_m", "altitude_error_m", "heading_deg"),
    *("speed_across_m_s", "speed_across_error_m_s", "across_towards_deg"),
    *("speed_m_s", "speed_error_m_s", "u_m_s", "u_error_m_s", "v_m_s", "v_error_m_s"),
    *("width_m", "width_error_m", "misfit_px", "problem"),
)


def triangulate(
    marks: pd.DataFrame,
    cameras: Mapping[str, Calibration],
    settings: CameraSettings,
    ledger: Ledger,
    wind_for: WindSource = lambda rays: None,
    span_s: float | None = None,
) -> pd.DataFrame:
    """A row for each contrail and picture. With `span_s`, each rests on the pictures within that time of it."""
    rows: list[dict[str, Any]] = []
    errors = []
    for name, whole in marks.groupby("contrail", sort=False):
        for pictures, part in _spans(whole, span_s):
            try:
                rays, drift = measure(part, cameras, settings, ledger, wind_for)
                rows += [describe(rays, drift, picture) for picture in np.intersect1d(pictures, rays.marks["picture"])]
            except InputError as error:
                errors.append(error)
                failed = part[part["picture"].isin(pictures)].drop_duplicates("picture")
                rows += failed[["time", "camera"]].assign(contrail=name, problem=error.cause).to_dict("records")
    table = pd.DataFrame([{"problem": ""} | row for row in rows], columns=COLUMNS)
    if table["altitude_m"].isna().all():
        raise errors[0]
    for failure in errors:
        ledger.warn(str(failure))
    return table


def measure(
    marks: pd.DataFrame,
    cameras: Mapping[str, Calibration],
    settings: CameraSettings,
    ledger: Ledger,
    wind_for: WindSource = lambda rays: None,
) -> tuple[Rays, Drift]:
    """Fit one contrail, leaving out stray marks. Raises InputError where the result could not be trusted."""
    source, rays = f"contrail {marks['contrail'].iloc[0]}", Rays(marks, cameras)
    wind = wind_for(rays)
    _check_marks(marks, wind, source)
    drift = fit_drift(rays, wind, settings)
    strays: list[str] = []
    while len(strays) + 1 <= LARGEST_OUTLIER_SHARE * len(marks) and (stray := _stray(drift, settings)) is not None:
        strays.append(rays.marks["origin"].iloc[stray])
        rays = Rays(rays.marks.drop(rays.marks.index[stray]), cameras)
        drift = fit_drift(rays, wind, settings)
    _check_fit(drift, settings, source)
    for origin in strays:
        ledger.warn(f"Outlier, left out: the mark at {origin} does not agree with the other marks of {source}.")
    if drift.freedom < 1:
        ledger.warn(f"Nothing checks the fit of {source}: it has no more marks than unknowns. Mark more pictures.")
    if drift.misfit_px > 3 * settings.mark_error_px:
        ledger.warn(
            f"The marks of {source} scatter by {drift.misfit_px:.1f} pixels. If that is because it bends or its drift "
            "changes, the errors are larger than stated: mark a shorter piece, or use --span."
        )
    return rays, drift


def describe(rays: Rays, drift: Drift, picture: int) -> dict[str, Any]:
    marks, altitude_m = rays.marks, drift.values[ALTITUDE]
    inside = (marks["picture"] == picture).to_numpy()
    lon, lat = Box.around(*rays.lonlat(altitude_m)[:, 0, inside]).centre
    row = marks[inside].iloc[0][["contrail", "time", "camera"]].to_dict() | {"lon": lon, "lat": lat}
    row |= {"altitude_m": altitude_m, "altitude_error_m": _altitude_error_m(drift), "misfit_px": drift.misfit_px}
    on_line = (marks["feature"] == "").to_numpy()
    if marks["kind"][inside & on_line].nunique() > 1:
        index = drift.width_index[picture]
        row |= {"width_m": abs(drift.values[index]), "width_error_m": drift.error(index)}
    if on_line.any():
        row["heading_deg"] = np.degrees(drift.values[HEADING]) % 180
    if marks["time"][on_line].nunique() > 1:
        row |= _speed_across(drift)
    if (marks[~on_line].groupby("feature")["time"].nunique() > 1).any():
        row |= _velocity(drift)
    return row


def wind_from_weather(
    paths: Sequence[str], marks: pd.DataFrame, cameras: Mapping[str, Calibration], settings: Settings, ledger: Ledger
) -> WindSource:
    """The profile over the middle of a contrail's marks, at their mean time."""
    # Compiling the interpolation takes a while, which those who need no weather are spared.
    from contrail_core.flights import sample_weather
    from contrail_core.read.weather import read_weather

    box = Box.around(*Rays(marks, cameras).lonlat(USUAL_ALTITUDE_M)[:, 0]).widened(1)
    weather = read_weather(paths, settings, ledger, Window.around(marks["time"]), box)

    def wind_for(rays: Rays) -> WindProfile:
        time, place = rays.marks["time"].mean(), (rays.origin.longitude, rays.origin.latitude)
        levels_hpa = weather["pressure_hpa"].values.astype(float)
        levels_hpa = np.linspace(levels_hpa.max(), levels_hpa.min(), 200)
        names = ("height_m", "u_m_s", "v_m_s")
        profile = pd.DataFrame(sample_weather(weather, names, time.to_datetime64(), levels_hpa, *place)).dropna()
        profile = profile[profile["height_m"] >= settings.camera.lowest_contrail_m]
        if len(profile) < 2:
            cause = f"has no wind at contrail heights over {place[1]:.2f}, {place[0]:.2f} at {iso(time)}."
            raise InputError("--weather", cause, "Give weather for that place and time, or --wind.")
        height_m, u_m_s, v_m_s = profile.to_numpy().T
        return WindProfile(height_m, u_m_s, v_m_s, settings.camera.wind_error_m_s)

    return wind_for


def _spans(marks: pd.DataFrame, span_s: float | None) -> list[tuple[list[int], pd.DataFrame]]:
    """Pictures, and the marks that their rows rest on."""
    if span_s is None:
        return [(sorted(set(marks["picture"])), marks)]
    return [
        (sorted(set(now["picture"])), marks[abs(marks["time"] - time).dt.total_seconds() <= span_s])
        for time, now in marks.groupby("time")
    ]


def _check_marks(marks: pd.DataFrame, wind: WindProfile | None, source: str) -> None:
    if marks["camera"].nunique() == 1 and (wind is None or marks["time"].nunique() == 1):
        cause = "is marked in one camera only, which cannot tell how far away it is."
        cure = "Add a second camera, or mark it at several times and give --wind or --weather."
        raise InputError(source, cause, cure)
    lines = marks[marks["feature"] == ""]
    if len(lines) and not lines.drop_duplicates(["picture", "kind", "x", "y"]).duplicated(["picture", "kind"]).any():
        cause = "has no picture with two marks along it, so its direction is unknown."
        raise InputError(source, cause, "Mark more points along it or, for one and the same point, name a feature.")


def _stray(drift: Drift, settings: CameraSettings) -> int | None:
    """The position of the worst mark, if chance hardly explains it."""
    if drift.freedom < 3:
        return None
    scatter_px = max(settings.mark_error_px, np.median(drift.scores_px) / stats.norm.ppf(0.75))
    limit = stats.t.isf(settings.outlier_false_alarm_rate / 2 / len(drift.scores_px), drift.freedom)
    return int(drift.scores_px.argmax()) if drift.scores_px.max() > limit * scatter_px else None


def _altitude_error_m(drift: Drift) -> float:
    return max(drift.error(ALTITUDE), drift.rival_m / 3)


def _check_fit(drift: Drift, settings: CameraSettings, source: str) -> None:
    check = "Check that they are on one contrail, and each camera's name, clock and time zone."
    if drift.misfit_px > settings.max_misfit_px:
        raise InputError(source, f"no steady drift fits its marks: they miss by {drift.misfit_px:.0f} pixels.", check)
    if _altitude_error_m(drift) > settings.max_altitude_error_m:
        cause = "its altitude cannot be told: the lines of sight are nearly parallel, or height and drift trade off."
        cure = "Use cameras that stand farther apart across the contrail, and mark features, or more times, in each."
        raise InputError(source, cause, cure)
    if drift.at_limit:
        raise InputError(source, "its lines of sight are parallel or meet at no altitude that a contrail has.", check)


def _speed_across(drift: Drift) -> dict[str, float]:
    heading, u, v = drift.values[HEADING : V + 1]
    cos, sin = np.cos(heading), np.sin(heading)
    speed, slopes = u * cos - v * sin, np.array([-u * sin - v * cos, cos, -sin])
    error = np.sqrt(slopes @ drift.covariance[HEADING : V + 1, HEADING : V + 1] @ slopes)
    towards_deg = (np.degrees(heading) + np.copysign(90, speed)) % 360
    found = {"speed_across_m_s": abs(speed), "speed_across_error_m_s": error, "across_towards_deg": towards_deg}
    return found if error < LARGEST_SPEED_ERROR_M_S else {}


def _velocity(drift: Drift) -> dict[str, float]:
    if max(drift.error(U), drift.error(V)) > LARGEST_SPEED_ERROR_M_S:
        return {}
    u, v = drift.values[[U, V]]
    along = np.array([np.cos(np.arctan2(v, u)), np.sin(np.arctan2(v, u))])
    return {
        "speed_m_s": np.hypot(u, v),
        "speed_error_m_s": np.sqrt(along @ drift.covariance[U : V + 1, U : V + 1] @ along),
        "u_m_s": u,
        "u_error_m_s": drift.error(U),
        "v_m_s": v,
        "v_error_m_s": drift.error(V),
    }


def summarise_triangulation(table: pd.DataFrame) -> str:
    """A line for each contrail, from its first picture that could be measured."""
    lines = []
    for name, rows in table.dropna(subset="altitude_m").groupby("contrail", sort=False):
        row, widths = rows.iloc[0], rows["width_m"].dropna()
        parts = [f"altitude {row.altitude_m:.0f} +- {row.altitude_error_m:.0f} m"]
        if pd.notna(row.speed_m_s):
            parts.append(f"drift {row.speed_m_s:.2f} +- {row.speed_error_m_s:.2f} m/s")
        elif pd.notna(row.speed_across_m_s):
            parts.append(f"drift across it {row.speed_across_m_s:.2f} +- {row.speed_across_error_m_s:.2f} m/s")
        if len(widths):
            parts.append(f"width {widths.iloc[0]:.0f}" + (f" to {widths.iloc[-1]:.0f} m" if len(widths) > 1 else " m"))
        lines.append(f"{name}: {', '.join(parts)}")
    return "\n".join(lines)
