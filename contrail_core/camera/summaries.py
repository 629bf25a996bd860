"""What the commands print."""

import numpy as np
import pandas as pd

from contrail_core.camera.calibration import sky_errors_deg
from contrail_core.camera.record import Calibration
from contrail_core.products.summary.wording import probability


def summarise_calibration(calibration: Calibration) -> str:
    camera, errors_deg = calibration.camera, sky_errors_deg(calibration)[2]
    lines = {
        "model": calibration.model + (", mirrored" if camera.mirrored else ""),
        "axis": f"azimuth {camera.azimuth_deg:.2f}, elevation {camera.elevation_deg:.2f}, roll {camera.roll_deg:.2f}",
        "focal length": f"{1 / (camera.a_rad_px * (1 + camera.b)):.0f} pixels",
        "sightings": f"{calibration.sightings}, of which {calibration.outliers} left out as outliers",
        "parameters": f"{len(calibration.fitted_terms)}",
        "rms": f"{calibration.rms_deg:.3f} degrees",
        "leave-one-out": f"{calibration.leave_one_out_deg:.3f} degrees",
        "uncertainty": f"{np.nanmedian(errors_deg):.3f} degrees typical, {np.nanmax(errors_deg):.3f} at worst",
    }
    return "\n".join(f"{name + ':':15}{text}" for name, text in lines.items())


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
            text += (
                f"; Schmidt-Appleman {'met' if row.schmidt_appleman else 'NOT met'}, humidity over ice {row.rhi:.0%}"
            )
        lines.append(f"{row.contrail}: {text}")
    return "\n".join(lines)
