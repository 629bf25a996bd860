"""Charts of contrail shares and of models' scores."""

import os
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from contrail_core.base.files import written_whole
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.maps.plots import NotebookFigure, draw_map
from contrail_core.products.wording import printable

_MOST_ROWS = 30
_COLOUR = "#1f5fa8"
_SHARE = "contrail share of the watched distance (%)"
_AXIS_NAMES = {"hour": "hour (UTC)", "local_hour": "hour (local solar time)", "day": "day (UTC)"}


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    with written_whole(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the font lacks some letters of a user's text
        figure.savefig(scratch, dpi=110)


def with_title(figure: Figure, lines: Iterable[object]) -> Figure:
    """Empty lines are left out. A user's text stays as it is."""
    wrapped = (textwrap.fill(printable(line), int(11 * figure.get_figwidth())) for line in lines if line)
    figure.suptitle("\n".join(wrapped), size=10, parse_math=False)
    return figure


def draw_shares(table: pd.DataFrame, by: tuple[str, ...], days: list[date]) -> Figure:
    """A summary's table, with the groups' labels as its index."""
    table = table.dropna(subset="contrail_share")
    if by == ("cell",) and len(table):
        return _draw_cells(table)
    if len(by) == 1 and by[0] in _AXIS_NAMES and len(table):
        return _draw_series(table, by[0], days)
    return _draw_rows(table.sort_values("flight_level", ascending=False) if by == ("flight_level",) else table)


def draw_scores(scores: pd.DataFrame, headings: Mapping[str, str]) -> Figure:
    figure = NotebookFigure(figsize=(11, 1.4 + 0.35 * len(scores)), layout="constrained")
    for axes, (name, heading) in zip(figure.subplots(1, len(headings), sharey=True), headings.items(), strict=True):
        _draw_intervals(axes, list(scores["model"]), [scores[name + end] for end in ("", "_low", "_high")])
        axes.set_xlabel(heading)
    return figure


def _draw_rows(table: pd.DataFrame) -> Figure:
    shown = table.head(_MOST_ROWS)
    figure = NotebookFigure(figsize=(9, 1.9 + 0.28 * len(shown)), layout="constrained")
    axes = figure.add_subplot()
    labels = [f"{label[:40]} ({flights:,})" for label, flights in shown["flights"].items()]
    _draw_intervals(axes, labels, _per_cent(shown))
    more = f"; the first {len(shown)} of {len(table):,} groups" if len(table) > len(shown) else ""
    axes.set_xlabel(f"{_SHARE}, with its 95 % interval\nflights in brackets{more}")
    return figure


def _draw_intervals(axes: Any, labels: list[str], estimates: list[pd.Series]) -> None:
    row, (value, low, high) = np.arange(len(labels)), estimates
    axes.hlines(row, low, high, _COLOUR)
    axes.scatter(value, row, color=_COLOUR, clip_on=False)
    axes.set_yticks(row, list(map(printable, labels)), parse_math=False)
    axes.set(ylim=(max(len(row), 1) - 0.5, -0.5), xlim=(None if (low < 0).any() else 0, None))
    axes.grid(axis="x", alpha=0.3)


def _draw_series(table: pd.DataFrame, key: str, days: list[date]) -> Figure:
    """On a true axis, so that a day or an hour that is lacking shows as a hole."""
    figure = NotebookFigure(figsize=(9, 4.5), layout="constrained")
    axes, (share, low, high) = figure.add_subplot(), _per_cent(table)
    place = pd.to_datetime(table[key]) if key == "day" else table[key]
    axes.vlines(place, low, high, _COLOUR)
    axes.scatter(place, share, color=_COLOUR, clip_on=False)
    if key == "day":
        shown = pd.to_datetime([*days, *place.dt.date])
        axes.set_xlim(shown.min() - pd.Timedelta(days=1), shown.max() + pd.Timedelta(days=1))
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    else:
        axes.set(xlim=(-0.5, 23.5), xticks=range(0, 24, 2))
    axes.set(xlabel=_AXIS_NAMES[key], ylabel=f"{_SHARE},\nwith its 95 % interval", ylim=(0, None))
    axes.grid(axis="y", alpha=0.3)
    return figure


def _draw_cells(table: pd.DataFrame) -> Figure:
    lon, lat = shapely.get_coordinates(table["outline"].to_numpy()).T
    grid = Grid.covering(Box.around(lon, lat))
    figure, axes, _ = draw_map(grid)
    corners = np.stack(grid.pixel(lon, lat)[::-1], -1).reshape(len(table), -1, 2)
    per_cent = 100 * table["contrail_share"]
    cells = PolyCollection(list(corners), array=per_cent, zorder=0.5)
    # A cell with only a few stretches in it should not set the scale.
    well_watched = table["watched_km"] >= table["watched_km"].median()
    cells.set_clim(0, np.fmax(per_cent[well_watched].max(), 1))
    figure.colorbar(axes.add_collection(cells), label=_SHARE, shrink=0.7, extend="max")
    return figure


def _per_cent(table: pd.DataFrame) -> list[pd.Series]:
    return [100 * table[f"contrail_share{end}"] for end in ("", "_low", "_high")]
