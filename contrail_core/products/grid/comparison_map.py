"""Draw a comparison: a map of who has contrails where, and the shares by level and by hour."""

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.maps.plots import draw_map
from contrail_core.products.charts import with_title
from contrail_core.products.grid.cells import CELL_DEG

_OURS, _THEIRS = "#e69f00", "#56b4e9"
_COLOURS = {"both": "#ffffff", "ours alone": _OURS, "theirs alone": _THEIRS, "watched, none seen": "#46566a"}
_CORNERS = CELL_DEG / 2 * np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]])


def draw_comparison(by_cell: pd.DataFrame, by_level: pd.DataFrame, by_hour: pd.DataFrame, title: list[str]) -> Figure:
    """A place has the colour of what most of its contrail distance is."""
    lon, lat = by_cell[["longitude", "latitude"]].to_numpy().T[..., None] + _CORNERS[:, None]
    grid = Grid.covering(Box.around(lon.ravel(), lat.ravel()))
    figure, axes, _ = draw_map(grid)
    figure.set_figwidth(figure.get_figwidth() + 4)
    figure.set_figheight(max(figure.get_figheight(), 5) + 1)
    distances_km = by_cell[["ours_km", "theirs_km"]].to_numpy()
    shared_km = distances_km * by_cell[["ours_in_theirs", "theirs_in_ours"]].fillna(0).to_numpy()
    kinds_km = np.column_stack([shared_km.mean(axis=1), distances_km - shared_km, ~distances_km.any(axis=1)])
    corners = np.stack(grid.pixel(lon.ravel(), lat.ravel())[::-1], -1).reshape(len(by_cell), -1, 2)
    colours = np.take(list(_COLOURS.values()), kinds_km.argmax(axis=1))
    axes.add_collection(PolyCollection(list(corners), facecolors=colours, zorder=0.5))
    patches = [Patch(facecolor=colour, edgecolor="grey", label=kind) for kind, colour in _COLOURS.items()]
    figure.legend(handles=patches, loc="outside lower left", ncols=len(patches), frameon=False)

    layout = figure.add_gridspec(2, 2, width_ratios=(figure.get_figwidth() - 4.5, 3.5))
    axes.set_subplotspec(layout[:, 0])
    for row, (table, key) in enumerate(((by_level, "flight_level"), (by_hour, "time"))):
        chart = figure.add_subplot(layout[row, 1], ylim=(0, 102), ylabel="share of the distance (%)")
        for share, colour in (("ours_in_theirs", _OURS), ("theirs_in_ours", _THEIRS)):
            chart.plot(table[key], 100 * table[share], ".-", color=colour, label=share.replace("_", " "))
            chart.plot(table[key], 100 * table[f"{share}_by_chance"], ":", color=colour, label="by chance")
        chart.set_xlabel("hour (UTC)" if row else "flight level")
        chart.grid(alpha=0.3)
    chart.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
    chart.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    figure.legend(*chart.get_legend_handles_labels(), loc="outside lower right", ncols=2, frameon=False)
    return with_title(figure, title)
