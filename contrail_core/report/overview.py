"""One picture of a run: its busiest frame, with the contrails coloured by flight."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from contrail_core.files import written_whole
from contrail_core.report import plane
from contrail_core.report.period import Period
from contrail_core.report.pictures import open_picture
from contrail_core.store.reading import Partition

_MAP_INCHES = (10.0, 7.5)
_INK = "#10161d"
_MOST_LABELS = 40


def draw_overview(partition: Partition, png_path: str | Path) -> None:
    period = Period(partition.window, [partition])
    time = _busiest_frame(period)
    seen = period.detections[period.detections.frame_time == time]
    grid = period.grid
    inches_per_px = min(_MAP_INCHES[0] / grid.width, _MAP_INCHES[1] / grid.height)
    size = (max(grid.width * inches_per_px, 6) + 0.7, grid.height * inches_per_px + 1.1)
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.add_subplot(facecolor=plane.BACKDROP_COLOUR)
    extent = (-0.5, grid.width - 0.5, grid.height - 0.5, -0.5)
    if time in period.pictures:
        axes.imshow(open_picture(period, time), extent=extent)
    axes.set(xlim=extent[:2], ylim=extent[2:], aspect="equal")
    _draw_base_map(axes, period)
    _draw_sightings(axes, period, seen)
    counts = f"{len(seen):,} sightings" + (f", {(seen.flight_id != '').sum():,} with a flight" * period.is_attributed)
    axes.set_title(f"{time:%Y-%m-%d %H:%M} UTC: {counts}", loc="left")
    if period.simulated:
        axes.set_title("SIMULATED DATA", loc="right", color="#a63d00", fontweight="bold")
    with written_whole(png_path) as path:
        figure.savefig(path, format="png", dpi=110)


def _busiest_frame(period: Period) -> pd.Timestamp:
    detections = period.detections
    if detections.empty:
        return period.frame_times[0] if len(period.frame_times) else period.window.start
    return (1 + (detections.flight_id != "")).groupby(detections.frame_time).sum().idxmax()


def _draw_base_map(axes: Any, period: Period) -> None:
    for name, layer in plane.base_map(period.grid).items():
        points = [shapely.get_coordinates(line) for line in layer]
        axes.add_collection(
            LineCollection(points, colors="w", linewidths=0.7, alpha=0.8 if name != "borders" else 0.35)
        )
    lines = plane.graticule(period.grid)
    axes.add_collection(LineCollection(list(lines.values()), colors="w", linewidths=0.5, alpha=0.3, linestyles=":"))
    bottom = {label: line[0, 0] for label, line in lines.items() if line[0, 1] > period.grid.height - 2}
    left = {label: line[0, 1] for label, line in lines.items() if line[0, 0] < 1}
    meridians = {label: x for label, x in bottom.items() if label[-1] in "EW"}
    parallels = {label: y for label, y in left.items() if label[-1] in "NS"}
    axes.set_xticks(list(meridians.values()), list(meridians))
    axes.set_yticks(list(parallels.values()), list(parallels))


def _draw_sightings(axes: Any, period: Period, seen: pd.DataFrame) -> None:
    lines = plane.sighting_lines(seen, period.grid)
    seen = seen.assign(points=pd.Series(map(shapely.get_coordinates, lines), seen.index, object))[lines.astype(bool)]
    named, loose = seen[seen.flight_id != ""], seen[seen.flight_id == ""]
    colours = np.take(plane.FLIGHT_COLOURS, plane.colour_numbers(period)[named.flight_id].to_numpy(int)).tolist()
    width = 1.8 if len(seen) < 200 else 0.9
    loose_style = {"color": plane.UNATTRIBUTED_COLOUR, "linestyle": (0, (2, 1.5))}
    if not period.is_attributed:
        loose_style = {"color": plane.FLIGHT_COLOURS[0]}
    for group, style in ((loose, loose_style), (named, {"color": colours})):
        axes.add_collection(LineCollection(group.points.tolist(), color=_INK, linewidth=width * 1.7, zorder=3))
        axes.add_collection(LineCollection(group.points.tolist(), linewidth=width, zorder=3, **style))
    _label(axes, period, named.assign(colour=colours).sort_values("length_km", ascending=False))
    if period.is_attributed:
        edge = [withStroke(linewidth=3.5, foreground=_INK)]
        keys = [
            Line2D([], [], color=plane.FLIGHT_COLOURS[1], lw=2, path_effects=edge, label="coloured by flight"),
            Line2D([], [], lw=2, label="no flight named", **loose_style),
        ]
        axes.legend(handles=keys, loc="lower right", facecolor=_INK, edgecolor=_INK, labelcolor="w", framealpha=0.85)


def _label(axes: Any, period: Period, named: pd.DataFrame) -> None:
    """Callsigns, as far as they keep clear of each other and of the edges."""
    clearance = max(period.grid.shape) * np.array([0.065, 0.022])
    limit = np.array(period.grid.shape[::-1]) - clearance / 2
    taken: list[np.ndarray] = []
    for row in named.drop_duplicates("flight_id").itertuples():
        for place in (row.points[0], row.points[-1]):
            clear = all((np.abs(place - other) > clearance).any() for other in taken)
            if clear and (place > clearance / 2).all() and (place < limit).all() and len(taken) < _MOST_LABELS:
                taken.append(place)
                # The default font has no glyphs for most other scripts.
                text = (row.callsign or row.icao24)[:12].encode("ascii", "replace").decode()
                box = {"facecolor": _INK, "edgecolor": row.colour, "pad": 1.5, "alpha": 0.85, "linewidth": 0.8}
                axes.text(*place, text, color="w", size=7, ha="center", va="center", bbox=box, parse_math=False)
                break
