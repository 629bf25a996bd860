"""Where a period's traffic was heard, as a picture and a sentence."""

import io
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from PIL import Image

from contrail_core.base.geometry.grid import Grid
from contrail_core.maps.plane import BACKDROP_COLOUR
from contrail_core.maps.plots import draw_map
from contrail_core.products.report.period import Period
from contrail_core.products.report.pictures import data_uri

_LEGEND = {"no flight known": BACKDROP_COLOUR, "flights crossed unheard": "#d55e00", "heard": "#3d8fc4"}
_WIDTH_INCHES, _DOTS_PER_INCH, _PIXELS_ACROSS = 7.5, 90, 600


class Reception(NamedTuple):
    picture: str  # a data URI
    text: str


def describe_reception(period: Period) -> Reception | None:
    """None for a period without traffic. A cell counts as heard if most of what is known to have crossed it was."""
    if not (runs := [flown for run in period.partitions if (flown := run.dataset("flown")) is not None]):
        return None
    cells = xr.concat(runs, "run", data_vars="all", join="outer").sum("run")
    heard_km, unheard_km = cells["flown_km"], cells.get("unheard_km", 0 * cells["flown_km"])
    kinds = xr.where(heard_km + unheard_km > 0, 1 + (heard_km >= unheard_km), 0)

    box = period.partitions[-1].box.widened(1)
    grid = Grid.covering(box, 1000 * np.sqrt(box.area_km2) / _PIXELS_ACROSS)
    lon, lat = grid.lonlat(*np.indices(grid.shape))
    is_inside, west = box.contains(lon, lat), float(cells.lon[0]) - 1
    place = {"lon": xr.DataArray(west + (lon[is_inside] - west) % 360), "lat": xr.DataArray(lat[is_inside])}
    shown = np.full(grid.shape, np.nan)
    shown[is_inside] = kinds.sel(place, method="nearest")

    text = f"Flights were heard, or reported their position, over {(shown[is_inside] == 2).mean():.0%} of the region."
    if (lost_km := float(unheard_km.sum())) >= 1:
        text += f" Their paths are known for {float(heard_km.sum()):,.0f} km, and have gaps of {lost_km:,.0f} km."
    text += " Where a flight is not heard, it is neither named for a contrail nor counted as clear."
    return Reception(_draw(grid, shown), text)


def _draw(grid: Grid, kinds: np.ndarray) -> str:
    figure, axes, _ = draw_map(grid)
    figure.set_size_inches(figure.get_size_inches() * _WIDTH_INCHES / figure.get_figwidth())
    colours = ListedColormap(list(_LEGEND.values())).with_extremes(bad="#8a939e")
    axes.imshow(kinds, cmap=colours, vmin=0, vmax=len(_LEGEND) - 1, interpolation="nearest")
    keys = [Patch(color=colour, label=label) for label, colour in reversed(_LEGEND.items())]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
    Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(png := io.BytesIO(), "png")
    return data_uri("png", png.getvalue())
