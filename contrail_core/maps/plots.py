"""Pictures of results, for notebooks and for the overview of a run."""

import io
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from PIL import Image

from contrail_core.base.frame import PROBABILITY_STEPS, UNSEEN, FrameResult
from contrail_core.base.geometry.extent import Box, TimeLike, as_time
from contrail_core.base.geometry.grid import Grid
from contrail_core.maps import plane

_MAP_INCHES = (10.0, 7.5)
_INK = "#10161d"
_TRACE_COLOUR = "#56e0ff"
_MOST_LABELS = 40
_MARGIN_KM = 20  # gives a map to a box without area
_ZOOM_MARGIN_KM = 70
_CLEARANCE_INCHES = 0.04  # between a contrail's edge and the line beside it
_USUAL_WIDTH_KM = 4.0


class NotebookFigure(Figure):
    """Shows itself in a notebook without pyplot, whose global list would keep every figure alive."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=100)
        return content.getvalue()


class FrameView(NamedTuple):
    """What there is to draw of one frame."""

    time: pd.Timestamp
    sightings: pd.DataFrame
    image: FrameResult | None
    grid: Grid | None
    box: Box
    is_attributed: bool
    remark: str


def plot_frame(view: FrameView, contrail_id: str | None) -> Figure:
    seen, is_attributed = view.sightings, view.is_attributed
    whole = view.grid or Grid.covering(view.box.widened(_MARGIN_KM))
    rows, columns = (slice(0, size) for size in whole.shape)
    if contrail_id is not None:
        rows, columns = _around(seen[seen.contrail_id == contrail_id], whole)
    grid = whole.crop(rows, columns)
    figure, axes, inches_per_px = draw_map(grid)
    if view.image is not None:
        extent = np.array([0, whole.width, whole.height, 0]) - 0.5 - np.repeat([columns.start, rows.start], 2)
        _draw_image(axes, view.image, extent)
    keys = _draw_sightings(axes, grid, seen, _CLEARANCE_INCHES / inches_per_px, is_attributed)
    title = f"{len(seen):,} sightings" + f", {(seen.flight_id != '').sum():,} with a flight" * int(is_attributed)
    if contrail_id is not None:
        title, more_keys = _draw_contrail(axes, grid, seen[seen.contrail_id == contrail_id])
        keys += more_keys
    if keys:
        axes.legend(handles=keys, loc="lower right", facecolor=_INK, edgecolor=_INK, labelcolor="w", framealpha=0.85)
    axes.set_title(f"{view.time:%Y-%m-%d %H:%M} UTC: {title}", loc="left", parse_math=False)
    if view.remark:
        box = {"facecolor": "w", "edgecolor": "none", "alpha": 0.9}
        axes.text(
            0.01, 0.015, view.remark, transform=axes.transAxes, color="#a63d00", weight="bold", bbox=box, zorder=9
        )
    return figure


def plot_traces(points: pd.DataFrame, time: TimeLike | None) -> Figure:
    shown = points.time.max() if time is None else points.time[(points.time - as_time(time)).abs().idxmin()]
    points = points[points.time == shown]
    grid = Grid.covering(Box.around(points.lon, points.lat).widened(_MARGIN_KM))
    figure, axes, _ = draw_map(grid)
    places = np.stack(grid.pixel(points.lon.to_numpy(), points.lat.to_numpy())[::-1], axis=-1)
    joined = np.flatnonzero(np.diff(points.segment) == 0)
    pieces = LineCollection(np.stack([places[joined], places[joined + 1]], axis=1), cmap="plasma_r", linewidths=1)
    pieces.set_array(points.age_s.to_numpy()[joined] / 60)
    figure.colorbar(axes.add_collection(pieces), label="age in minutes", shrink=0.7)
    axes.set_title(f"{shown:%Y-%m-%d %H:%M} UTC: the traces of {points.flight_id.nunique():,} flights", loc="left")
    return figure


def choose_time(detections: pd.DataFrame, times: pd.DatetimeIndex, wanted: TimeLike | None) -> pd.Timestamp | None:
    if wanted is not None and len(times):
        return times[np.abs(times - as_time(wanted)).argmin()]
    if detections.empty:
        return times[0] if len(times) else None
    named_count_double = detections.length_km.fillna(1) * (1 + (detections.flight_id != ""))
    return named_count_double.groupby(detections.frame_time).sum().idxmax()


def _around(sightings: pd.DataFrame, grid: Grid) -> tuple[slice, slice]:
    places = shapely.get_coordinates(plane.sighting_lines(sightings, grid))[:, ::-1]
    low, high = places.min(axis=0), places.max(axis=0)
    half_px = np.maximum(high - low, 0.6 * (high - low).max()) / 2 + _ZOOM_MARGIN_KM / grid.step_km
    first, last = (np.clip((low + high) / 2 + side * half_px, 0, grid.shape).astype(int) for side in (-1, 1))
    return slice(first[0], last[0]), slice(first[1], last[1])


def draw_map(grid: Grid) -> tuple[Figure, Any, float]:
    """Coastlines and a graticule on the grid's plane. Also returns how many inches a pixel takes."""
    inches_per_px = min(_MAP_INCHES[0] / grid.width, _MAP_INCHES[1] / grid.height)
    size = (max(grid.width * inches_per_px, 7) + 0.7, grid.height * inches_per_px + 0.8)
    figure = NotebookFigure(figsize=size, dpi=110, layout="constrained")
    axes = figure.add_subplot(facecolor=plane.BACKDROP_COLOUR)
    for name, layer in plane.base_map(grid).items():
        points = [shapely.get_coordinates(line) for line in layer]
        axes.add_collection(LineCollection(points, colors="w", linewidths=0.6, alpha=0.3 if name == "borders" else 0.6))
    lines = plane.graticule(grid)
    axes.add_collection(LineCollection(list(lines.values()), colors="w", linewidths=0.5, alpha=0.3, linestyles=":"))
    meridians = {
        label: line[0, 0] for label, line in lines.items() if label[-1] in "EW" and line[0, 1] > grid.height - 2
    }
    parallels = {label: line[0, 1] for label, line in lines.items() if label[-1] in "NS" and line[0, 0] < 1}
    axes.set_xticks(list(meridians.values()), list(meridians))
    axes.set_yticks(list(parallels.values()), list(parallels))
    axes.set(xlim=(-0.5, grid.width - 0.5), ylim=(grid.height - 0.5, -0.5), aspect="equal", autoscale_on=False)
    return figure, axes, inches_per_px


def _draw_image(axes: Any, image: Any, extent: np.ndarray) -> None:
    """The ash picture or, where only a mask was given, that mask."""
    if image.ash_jpeg:
        with Image.open(io.BytesIO(image.ash_jpeg)) as picture:
            axes.imshow(picture.convert("RGB"), extent=extent)
    else:
        mask = np.ma.masked_equal(image.packed_probability, UNSEEN)
        axes.imshow(mask, extent=extent, cmap="bone", vmin=-0.2 * PROBABILITY_STEPS, vmax=1.5 * PROBABILITY_STEPS)


def _draw_sightings(
    axes: Any, grid: Grid, seen: pd.DataFrame, clearance_px: float, is_attributed: bool
) -> list[Line2D]:
    """Returns the legend's entries."""
    lines = plane.sighting_lines(seen, grid)
    aside_px = seen.width_km.fillna(_USUAL_WIDTH_KM).to_numpy() / 2 / grid.step_km + 1 + clearance_px
    points = [
        _beside(shapely.get_coordinates(line), px) if line else None for line, px in zip(lines, aside_px, strict=True)
    ]
    seen = seen.assign(points=pd.Series(points, seen.index, object))[lines.astype(bool)]
    named, loose = seen[seen.flight_id != ""], seen[seen.flight_id == ""]
    colours = np.take(plane.FLIGHT_COLOURS, plane.colour_numbers(seen, grid)[named.flight_id].to_numpy(int)).tolist()
    width = 1.3 if len(seen) < 100 or clearance_px < 1 else 0.7
    loose_style = {"color": plane.UNATTRIBUTED_COLOUR, "linestyle": (0, (2, 1.5))}
    if not is_attributed:
        loose_style = {"color": plane.FLIGHT_COLOURS[0]}
    for group, style in ((loose, loose_style), (named, {"color": colours})):
        axes.add_collection(LineCollection(group.points.tolist(), linewidth=width, zorder=3, **style))
    _label(axes, grid, named.assign(colour=colours).sort_values("length_km", ascending=False))
    if not is_attributed:
        return [Line2D([], [], lw=2, label="drawn beside a contrail", **loose_style)]
    return [
        Line2D([], [], color=plane.FLIGHT_COLOURS[1], lw=2, label="beside a contrail, coloured by flight"),
        Line2D([], [], lw=2, label="no flight named", **loose_style),
    ]


def _beside(points: np.ndarray, distance_px: float) -> np.ndarray:
    """The same line, moved across itself towards the bottom of the picture."""
    along = points[-1] - points[0]
    across = np.array([-along[1], along[0]]) / max(float(np.hypot(*along)), 1e-9)
    return points + distance_px * (across if across[1] >= 0 else -across)


def _draw_contrail(axes: Any, grid: Grid, sightings: pd.DataFrame) -> tuple[str, list[Line2D]]:
    """Ring one contrail and draw its flight's trace. Returns the title and the legend's entries."""
    hull = shapely.buffer(shapely.union_all(plane.sighting_lines(sightings, grid)), 16 / grid.step_km)
    rings = [shapely.get_coordinates(part.exterior) for part in shapely.get_parts(hull)]
    axes.add_collection(LineCollection(rings, colors="w", linewidths=1, zorder=4))
    keys = [Line2D([], [], color="w", lw=1, label="around this contrail")]
    longest = sightings.sort_values("length_km").iloc[-1]
    if traces := [shapely.get_coordinates(it) for it in plane.to_plane(sightings.trace.to_numpy(), grid) if it]:
        style = {"color": _TRACE_COLOUR, "linewidth": 1.2, "linestyle": (0, (1, 3))}
        axes.add_collection(LineCollection(traces, zorder=4, path_effects=[withStroke(linewidth=1.6)], **style))
        keys.append(Line2D([], [], label="its flight's path, carried by the wind", **style))
    if not longest.flight_id:
        return "no flight is named", keys
    confidence = np.floor(100 * longest.confidence + 1e-9) / 100  # so that 0.996 is not shown as certainty
    return f"{_flight_name(longest)}, {longest.age_s / 60:.0f} min old, confidence {confidence:.2f}", keys


def _flight_name(row: Any) -> str:
    """The default font has no glyphs for most other scripts."""
    return str(row.callsign or row.icao24 or row.flight_id)[:12].encode("ascii", "replace").decode()


def _label(axes: Any, grid: Grid, named: pd.DataFrame) -> None:
    """Callsigns beyond the lines' ends, as far as they keep clear of each other and of the edges."""
    clearance = max(grid.shape) * np.array([0.075, 0.025])
    limit = np.array(grid.shape[::-1]) - clearance / 2
    taken: list[np.ndarray] = []
    for row in named.drop_duplicates("flight_id").itertuples():
        for end, other_end in ((row.points[0], row.points[-1]), (row.points[-1], row.points[0])):
            place = end + 0.4 * clearance * (end - other_end) / max(float(np.hypot(*(end - other_end))), 1e-9)
            clear = all((np.abs(place - other) > clearance).any() for other in taken)
            if clear and (place > clearance / 2).all() and (place < limit).all() and len(taken) < _MOST_LABELS:
                taken.append(place)
                box = {"facecolor": _INK, "edgecolor": row.colour, "pad": 1.5, "alpha": 0.8, "linewidth": 0.8}
                axes.text(
                    *place, _flight_name(row), color="w", size=7, ha="center", va="center", bbox=box, parse_math=False
                )
                break
