"""The picture by which a calibration is judged (Figs. 3 and 4)."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from contrail_core.camera.calibration import sky_errors_deg
from contrail_core.camera.record import Calibration
from contrail_core.camera.sightings import LANDMARK
from contrail_core.camera.site import to_direction
from contrail_core.products.charts import save_figure

_ERROR_STEPS_DEG = (0, 0.05, 0.1, 0.2, 0.5, 1, 2)
_STYLES = {
    "Sun": ("o", "#d95f02"),
    "night sky": ("*", "#5e3c99"),
    "landmark": ("^", "#1b7837"),
    "outlier": ("x", "red"),
}


def plot_residuals(calibration: Calibration, residuals: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(12, 5), layout="constrained")
    picture, scatter = figure.subplots(1, 2, width_ratios=(3, 2))
    _draw_picture(picture, calibration, residuals)
    target = residuals["target"]
    group = np.select(
        [residuals["outlier"], target == "sun", target == LANDMARK], ["outlier", "Sun", "landmark"], "night sky"
    )
    for name, rows in residuals.groupby(group):
        marker, colour = _STYLES[name]
        picture.scatter(rows["x"], rows["y"], marker=marker, color=colour, s=28, label=name, zorder=3)
        scatter.scatter(rows["sideways_residual_deg"], rows["upward_residual_deg"], marker=marker, color=colour, s=28)
    reach_deg = 1.2 * max(residuals["residual_deg"][~residuals["outlier"]].max(), 0.01)
    scatter.set(xlim=(-reach_deg, reach_deg), ylim=(-reach_deg, reach_deg), aspect="equal", title="Fitted minus known")
    scatter.set(xlabel="azimuth, times cos(elevation) (degrees)", ylabel="elevation (degrees)")
    scatter.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(
        f"{calibration.model}: {calibration.rms_deg:.3f}° rms, {calibration.leave_one_out_deg:.3f}° leave-one-out; "
        f"{calibration.sightings} sightings, of which {calibration.outliers} left out"
    )
    save_figure(figure, path)


def _draw_picture(axes: Axes, calibration: Calibration, residuals: pd.DataFrame) -> None:
    camera, kept = calibration.camera, residuals[~residuals["outlier"]]
    shades = [str(grey) for grey in np.linspace(0.97, 0.5, len(_ERROR_STEPS_DEG))]
    filled = axes.contourf(*sky_errors_deg(calibration), _ERROR_STEPS_DEG, colors=shades, extend="max")
    axes.figure.colorbar(filled, ax=axes, label="uncertainty of a direction in the sky (degrees)", shrink=0.8)
    known_x, known_y = camera.pixel(to_direction(kept["azimuth_deg"], kept["elevation_deg"]))
    misses_px = np.nan_to_num([known_x - kept["x"], known_y - kept["y"]])
    gain = int(np.clip(0.06 * camera.width_px / max(np.hypot(*misses_px).max(), 0.1), 1, 50))
    axes.quiver(kept["x"], kept["y"], *(gain * misses_px), angles="xy", scale_units="xy", scale=1, width=0.002)
    axes.set(xlim=(0, camera.width_px), ylim=(camera.height_px, 0), aspect="equal", facecolor="#e8dcc3")
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)", title=f"Sightings, with their misses drawn {gain} times as long")
