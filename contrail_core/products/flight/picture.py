"""Draw one flight's evidence: its frames, its section of level against distance, and its route."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import distance_km
from contrail_core.base.geometry.grid import Grid
from contrail_core.maps import plane
from contrail_core.maps.plots import NotebookFigure
from contrail_core.products.flight.evidence import FlightEvidence, caption
from contrail_core.products.flight.other_levels import NOBODY, STEPS_FT
from contrail_core.products.flight.strips import LENGTH_KM, WIDTH_KM, Filmstrip, Strip
from contrail_core.products.wording import printable
from contrail_core.store.stretches import CLEAR, CONTRAIL, UNKNOWN

_COLOURS = {CONTRAIL: "#d55e00", CLEAR: "#0072b2", UNKNOWN: "#8a8a8a"}
_OF_OTHERS: dict[str, tuple[str, dict[str, Any]]] = {
    CLEAR: ("others: seen clear", {"facecolor": "#9ad0f0"}),
    CONTRAIL: ("others: contrail", {"facecolor": "#f3bd92"}),
    UNKNOWN: ("others: cannot be told", {"facecolor": "#d9d9d9"}),
    NOBODY: ("nobody flew there", {"facecolor": "none", "edgecolor": "#b5b5b5", "linewidth": 0.6, "linestyle": ":"}),
}
_LEAST_MARGIN_KM, _SCALE_BAR_KM = 100.0, 50
_PAGE_INCHES, _COLUMNS, _STRIP_INCHES, _SECTION_INCHES = 13.0, 3, 2.6, 3.8
_LETTERS_AN_INCH_AT_1_PT = 125


def draw_evidence(evidence: FlightEvidence) -> Figure:
    """All of it, from top to bottom."""
    leg, strips = evidence.leg, evidence.strips
    rows = -(-len(strips.frames) // _COLUMNS) if strips else 0
    texts = {
        "title": _wrapped([evidence.title], 15),
        "answer": _wrapped([*evidence.warnings, leg.answer, " ".join(leg.findings)], 12),
        "how": _wrapped([evidence.how_to_read], 10),
        "why": _wrapped([evidence.why], 12),
        "notes": _wrapped([" ".join(evidence.notes), describe_sources(evidence)], 9),
    }
    inches = {name: 0.15 + 1.25 * size / 72 * (text.count("\n") + 1) for name, (text, size) in texts.items()}
    inches |= {"strips": rows * _STRIP_INCHES, "section": _SECTION_INCHES * (len(leg.stretches) > 0)}
    order = [name for name in ("title", "answer", "how", "strips", "why", "section", "notes") if inches[name]]
    figure = NotebookFigure(figsize=(_PAGE_INCHES, sum(inches.values())), layout="constrained")
    parts = dict(zip(order, figure.subfigures(len(order), height_ratios=[inches[it] for it in order]), strict=True))
    for name, (text, size) in texts.items():
        weight = "bold" if name == "title" else None
        parts[name].text(0.012, 0.5, text, size=size, va="center", weight=weight, parse_math=False)
    if strips:
        grid = parts["strips"].add_gridspec(rows, _COLUMNS)
        for number, strip in enumerate(strips.frames):
            draw_strip(parts["strips"].add_subplot(grid[number]), strip, strips)
    if len(leg.stretches):
        grid = parts["section"].add_gridspec(1, 4)
        draw_section(parts["section"].add_subplot(grid[: 4 - evidence.shows_route]), leg.stretches)
        if evidence.shows_route:
            draw_route(parts["section"].add_subplot(grid[3]), leg.stretches)
    return figure


def describe_sources(evidence: FlightEvidence) -> str:
    return f"{evidence.about['history']}. Sources: {'; '.join(evidence.about['source'].splitlines())}."


def draw_strip(axes: Any, strip: Strip, strips: Filmstrip) -> None:
    """All marks lie outside the picture."""
    right, top = LENGTH_KM / 2, WIDTH_KM / 2
    axes.imshow(strip.pixels, extent=(-right, right, -top, top), interpolation="bilinear")
    axes.set(xlim=(-right - 9, right + 9), ylim=(-top - 13, top + 12))
    axes.set_axis_off()
    weight = "bold" if strip.age_s < 0 else None
    axes.text(-right, top + 3, caption(strip, strips), size=9.5, weight=weight, in_layout=False)
    axes.plot([right - _SCALE_BAR_KM, right], [-top - 9] * 2, "k", linewidth=1, marker="|", markersize=4)
    axes.text(right - _SCALE_BAR_KM - 2, -top - 9.5, f"{_SCALE_BAR_KM} km", size=7, ha="right", va="center")
    edges_km, colour = strips.edges_km, "k"
    if strip.lines_km:
        points = np.concatenate(strip.lines_km)
        edges_km, colour = points[[points[:, 0].argmin(), points[:, 0].argmax()], 1], _COLOURS[CONTRAIL]
    if strips.follows_air:
        axes.plot([-right - 5, right + 5], edges_km, ">", color=colour, markersize=7)
    for line in strip.lines_km:
        axes.plot(line[:, 0], np.full(len(line), -top - 3), color=_COLOURS[CONTRAIL], linewidth=3)


def draw_section(axes: Any, stretches: pd.DataFrame) -> None:
    """The flight's level along its route, with what other flights met above and below each contrail."""
    lon, lat, level, length_km = (
        stretches[it].to_numpy() for it in ("longitude", "latitude", "flight_level", "length_km")
    )
    start_km = np.append(0, distance_km(lon[:-1], lat[:-1], lon[1:], lat[1:]).cumsum())
    keys = []
    for observation, colour in _COLOURS.items():
        own = stretches["observation"] == observation
        axes.bar(start_km[own], 5, length_km[own], level[own] - 2.5, align="edge", color=colour, zorder=3)
        keys.append(Patch(color=colour, label=f"this flight: {observation.replace(UNKNOWN, 'cannot be told')}"))
    if (stretches["observation"] == CONTRAIL).any():
        for met, (label, style) in _OF_OTHERS.items():
            for name, step_ft in STEPS_FT.items():
                own = stretches[name] == met
                axes.bar(start_km[own], 10, length_km[own], level[own] + step_ft / 100 - 5, align="edge", **style)
            keys.append(Patch(label=label, **style))
    axes.set(xlabel="distance along the route in view (km)", ylabel="flight level")
    axes.set(xlim=(0, start_km[-1] + max(length_km[-1], 1)), ylim=(level.min() - 50, level.max() + 50))
    ticks = np.unique(np.linspace(0, len(stretches) - 1, 6).astype(int))
    axes.secondary_xaxis("top").set_xticks(start_km[ticks], stretches["time"].iloc[ticks].dt.strftime("%H:%M"))
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4, frameon=False, fontsize=9)
    axes.grid(axis="y", alpha=0.25)


def draw_route(axes: Any, stretches: pd.DataFrame) -> None:
    lon, lat = stretches["longitude"].to_numpy(), stretches["latitude"].to_numpy()
    grid = Grid.covering(Box.around(lon, lat).widened(max(_LEAST_MARGIN_KM, 0.2 * stretches["length_km"].sum())))
    for lines in plane.base_map(grid).values():
        axes.add_collection(LineCollection(list(map(shapely.get_coordinates, lines)), colors="0.7", linewidths=0.6))
    rows, columns = grid.pixel(lon, lat)
    axes.scatter(columns, rows, 12, stretches["observation"].map(_COLOURS).tolist(), zorder=3)
    for end in (0, -1):
        place = f"{plane.name_degrees(round(lat[end], 1), 'NS')} {plane.name_degrees(round(lon[end], 1), 'EW')}"
        label, is_upper = f"{stretches['time'].iloc[end]:%H:%M}\n{place}", rows[end] < rows.mean()
        style = {"textcoords": "offset points", "ha": "center", "va": "center", "size": 8}
        axes.annotate(label, (columns[end], rows[end]), (0, 15 if is_upper else -15), **style)
    axes.set(xlim=(0, grid.width), ylim=(grid.height, 0), aspect="equal", xticks=[], yticks=[])


def _wrapped(paragraphs: Iterable[str], size_pt: int) -> tuple[str, int]:
    letters = int(_LETTERS_AN_INCH_AT_1_PT * _PAGE_INCHES / size_pt)
    return "\n".join(textwrap.fill(printable(text), letters) for text in paragraphs if text), size_pt
