"""Draw a climatology as PNG files."""

import calendar
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.maps.coastlines import borders, coastlines
from contrail_core.maps.plane import name_degrees

PAGES = ("", "-seasons", "-months", "-days", "-traffic")
_PANEL_INCHES = 4.6
_UNSEEN_COLOUR = "#d9d9d9"
_TOP_QUANTILE = 0.99


def draw_pages(climatology: xr.Dataset) -> Iterator[tuple[str, Figure]]:
    """Each page that there is something to show on, with the ending of its file's name."""
    word = "Corrected" if climatology.attrs["corrected"] == "true" else "Uncorrected"
    overview = {
        f"{word}, day and night": climatology.coverage,
        f"{word}, day": climatology.coverage_day,
        f"{word}, night": climatology.coverage_night,
        "As detected": climatology.coverage_raw,
    }
    figure, axes = _page(climatology, 5, 3)
    _draw_coverages(figure, axes, overview)
    looks = climatology.looks.where(climatology.looks > 0)
    figure.colorbar(_draw_map(axes[4], looks, "Looks", "cividis", float(looks.max())), label="frames", shrink=0.8)
    yield "", figure

    seasons = dict(zip(climatology.season_name.values, climatology.coverage_by_season, strict=True))
    months = dict(zip(calendar.month_name[1:], climatology.coverage_by_month, strict=True))
    for ending, panels, across in (("-seasons", seasons, 2), ("-months", months, 4)):
        panels = {f"{word}, {name}": values for name, values in panels.items() if values.notnull().any()}
        if len(panels) > 1:
            figure, axes = _page(climatology, len(panels), across)
            _draw_coverages(figure, axes, panels)
            yield ending, figure
    if climatology.sizes["date"] > 1:
        yield "-days", _draw_days(climatology)
    if "traffic_density" in climatology:
        yield "-traffic", _draw_traffic(climatology)


def _page(climatology: xr.Dataset, panels: int, across: int) -> tuple[Figure, list[Any]]:
    across = min(across, panels)
    down = -(-panels // across)
    aspect = climatology.sizes["lat"] / climatology.sizes["lon"] * _stretch(climatology)
    size = (across * _PANEL_INCHES + 1, down * (_PANEL_INCHES * np.clip(aspect, 0.45, 1.2) + 0.3) + 0.6)
    figure = Figure(size, layout="constrained")
    figure.suptitle(_caption(climatology) + "\nGrey was never seen", parse_math=False)
    return figure, [figure.add_subplot(down, across, number + 1) for number in range(panels)]


def _caption(climatology: xr.Dataset) -> str:
    first, last = np.datetime_as_string(climatology.date.values[[0, -1]], "D")
    simulated = "SIMULATED. " if climatology.attrs["simulated"] == "true" else ""
    days = first if first == last else f"{first} to {last}"
    return f"{simulated}Contrail coverage, {days}, by {climatology.attrs['detector']}"


def _draw_coverages(figure: Figure, axes: list[Any], panels: dict[str, xr.DataArray]) -> None:
    top = 100 * _top(*panels.values())
    for axis, (title, values) in zip(axes, panels.items(), strict=False):
        mesh = _draw_map(axis, 100 * values, title, "viridis", top)
    figure.colorbar(mesh, ax=axes, label="coverage (%)", extend="max", shrink=0.7)


def _top(*maps: xr.DataArray) -> float:
    values = np.concatenate([one.values.ravel() for one in maps])
    return float(np.quantile(values[values > 0], _TOP_QUANTILE)) if (values > 0).any() else 0.001


def _draw_map(axis: Any, values: xr.DataArray, title: str, colours: str, top: float) -> Any:
    lon, lat = values.lon.values, values.lat.values
    half = values.lon.attrs["step_deg"] / 2
    west, east, south, north = lon[0] - half, lon[-1] + half, lat[0] - half, lat[-1] + half
    palette = colormaps[colours].with_extremes(bad=_UNSEEN_COLOUR)
    image = axis.imshow(
        values, palette, vmin=0, vmax=top, origin="lower", extent=(west, east, south, north), interpolation="nearest"
    )
    box = Box.from_width(west, east - west, south, north)
    for lines, width in ((coastlines(box), 0.8), (borders(box), 0.3)):
        axis.add_collection(LineCollection(lines, colors="white", linewidths=width), autolim=False)
    axis.set(title=title, aspect=_stretch(values))
    axis.xaxis.set_major_formatter(FuncFormatter(lambda lon, _: name_degrees(wrap_longitude(lon), "EW")))
    axis.yaxis.set_major_formatter(FuncFormatter(lambda lat, _: name_degrees(lat, "NS")))
    axis.locator_params(nbins=5)
    return image


def _stretch(values: xr.DataArray | xr.Dataset) -> float:
    return float(1 / np.cos(np.radians(min(abs(float(values.lat.mean())), 70))))


def _draw_days(climatology: xr.Dataset) -> Figure:
    figure = Figure((11, 4), layout="constrained")
    axis, outbreak = figure.add_subplot(), climatology.outbreak.values > 0
    dates, percent = climatology.date.values, 100 * climatology.daily_coverage_raw.values
    for chosen, colour, label in ((~outbreak, "#4477aa", "other days"), (outbreak, "#cc3311", "outbreak days")):
        axis.vlines(dates[chosen], 0, percent[chosen], colour)
        axis.plot(dates[chosen], percent[chosen], ".", color=colour, label=label, clip_on=False)
    axis.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    axis.set(ylabel="coverage as detected (%)", ylim=(0, None))
    axis.set_title(_caption(climatology), parse_math=False)
    axis.legend()
    return figure


def _draw_traffic(climatology: xr.Dataset) -> Figure:
    figure, (traffic, coverage, relation) = _page(climatology, 3, 3)
    density, percent = climatology.traffic_density, 100 * climatology.coverage_with_traffic
    label = "km flown per km² and hour"
    figure.colorbar(_draw_map(traffic, density, "Traffic", "magma", _top(density)), label=label, shrink=0.7)
    figure.colorbar(_draw_map(coverage, percent, "Coverage", "viridis", _top(percent)), label="%", shrink=0.7)
    relation.plot(density.values.ravel(), percent.values.ravel(), ".", color="#bbbbbb", markersize=3, label="cells")
    classes = climatology.traffic_class_density, 100 * climatology.traffic_class_coverage
    relation.plot(*classes, "o-", color="#cc3311", label="tenths of the cells, by traffic")
    title = f"Correlation {float(climatology.traffic_correlation):.2f}"
    relation.set(xlabel=label, ylabel="coverage (%)", title=title)
    relation.legend()
    return figure
