"""One flight's picture: its path and its level, coloured by what was observed, and its contrail as it was seen."""

import io
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import DateFormatter
from matplotlib.figure import Figure
from matplotlib.image import imread

from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.maps.plots import NotebookFigure, draw_map
from contrail_core.store.result import Result
from contrail_core.store.stretches import CLEAR, CONTRAIL, MINUTE, UNKNOWN

_COLOURS = {CONTRAIL: "#ff7f2a", CLEAR: "#4aa3ff", UNKNOWN: "#a0a0a0"}
_LEAST_MARGIN_KM = 100.0


def draw_flight(stretches: pd.DataFrame, contrails: pd.DataFrame, runs: list[Result]) -> Figure:
    maps = [panel for panel in (_draw_path(stretches), _draw_surest_contrail(contrails, runs)) if panel]
    figure = NotebookFigure(figsize=(max(7.5 * len(maps), 9), 7.5 if maps else 1), layout="constrained")
    rows = figure.add_gridspec(2, max(len(maps), 1), height_ratios=(4, 1))
    for column, panel in enumerate(maps):
        axes = figure.add_subplot(rows[0, column])
        axes.imshow(_as_image(panel))
        axes.set_axis_off()
    if len(stretches):
        _draw_levels(figure.add_subplot(rows[1, :]), stretches)
    return figure


def _draw_path(stretches: pd.DataFrame) -> Figure | None:
    if stretches.empty:
        return None
    lon, lat = stretches["longitude"].to_numpy(), stretches["latitude"].to_numpy()
    margin_km = max(_LEAST_MARGIN_KM, 0.2 * stretches["length_km"].sum())
    grid = Grid.covering(Box.around(lon, lat).widened(margin_km))
    figure, axes, _ = draw_map(grid)
    rows, columns = grid.pixel(lon, lat)
    axes.scatter(columns, rows, 30, stretches["observation"].map(_COLOURS).tolist(), zorder=3)
    for end in (0, -1):
        time = f"{stretches['time'].iloc[end]:%H:%M}"
        axes.annotate(time, (columns[end], rows[end]), (8, 8), textcoords="offset points", color="w")
    axes.set_title("Where the aircraft was, a dot a stretch", loc="left")
    return figure


def _draw_surest_contrail(contrails: pd.DataFrame, runs: list[Result]) -> Figure | None:
    for contrail_id in contrails.sort_values("confidence", ascending=False)["contrail_id"]:
        for run in runs:
            if (run.table("detections", ["contrail_id"])["contrail_id"] == contrail_id).any():
                return run.plot(contrail_id)
    return None


def _draw_levels(axes: Any, stretches: pd.DataFrame) -> None:
    for observation, colour in _COLOURS.items():
        own = stretches[stretches["observation"] == observation]
        axes.hlines(own["flight_level"], own["time"], own["time"] + MINUTE, colour, linewidth=6, label=observation)
    levels = stretches["flight_level"]
    axes.set(xlabel="time (UTC)", ylabel="flight level", ylim=(levels.min() - 15, levels.max() + 15))
    axes.xaxis.set_major_formatter(DateFormatter("%H:%M"))
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _as_image(figure: Figure) -> np.ndarray:
    """A map lays out a whole figure for itself, so it joins the others as an image."""
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=110, bbox_inches="tight")
    content.seek(0)
    return imread(content)
