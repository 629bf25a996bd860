"""Choose the grid that a run's frames are put on."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pyproj

from contrail_core.base.errors import InputError
from contrail_core.base.frame import Band
from contrail_core.base.geometry.extent import Box
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.settings import Settings
from contrail_core.read.imagery.reading import outside_error, places_in_view, read_image
from contrail_core.read.imagery.scan import CF_READER, Image, Raster, Scan, pixel_size_km

_ABOUT_THE_SAME_SIZE = (0.8, 1.25)
# A movable sector stays put for an hour or more, and is scanned once a minute.
_SCANS_BETWEEN_LOOKS = 60

_Reader = Callable[[Scan], Image]


def choose_grid(scans: Sequence[Scan], box: Box | None, settings: Settings, read: _Reader | None = None) -> Grid:
    """The scene's own grid if that is a map of about the right pixel size; else one on the box, or on all in view.

    `read` gives a scan's image, by default its window channel.
    """
    read = read or (lambda scan: read_image(scan, [Band.WINDOW], [], settings))
    step_m, projection = settings.imagery.grid_step_km * 1000, settings.imagery.projection
    one_cf_view = len({scan.series for scan in scans}) == 1 and scans[0].reader == CF_READER
    places, miss = [], None
    for scan, image in _distinct_views(scans, read):
        lon, lat = places_in_view(image, settings)
        if not lon.size or (box and not _touches(box, lon, lat)):
            miss = miss or outside_error(scan, image, box, settings)
        elif one_cf_view and (own := _as_map_grid(image, settings)):
            return _cropped(own, box) if box else own
        elif box:
            return grid_over(box, settings)
        else:
            places.append((lon, lat))
    if miss and not places:
        raise miss
    lon, lat = (np.concatenate(values) for values in zip(*places, strict=True))
    return _within_limit(_around(lon, lat, step_m, projection), Box.around(lon, lat), settings)


def _distinct_views(scans: Sequence[Scan], read: _Reader) -> Iterator[tuple[Scan, Image]]:
    """One image of each piece of the Earth, without opening scans that lie between two of the same."""
    by_series = defaultdict(list)
    for scan in scans:
        by_series[scan.reader, scan.series].append(scan)
    seen, failures = set(), []
    for series in by_series.values():
        layouts: dict[int, Raster | None] = {}
        last = len(series) - 1
        spans = [(start, min(start + _SCANS_BETWEEN_LOOKS, last)) for start in range(0, last + 1, _SCANS_BETWEEN_LOOKS)]
        while spans:
            start, end = spans.pop(0)
            for index in sorted({start, end} - layouts.keys()):
                layouts[index] = None
                try:
                    image = read(series[index])
                except InputError as error:
                    failures.append(error)
                    continue
                layouts[index] = layout = image.layout if isinstance(image.layout, Raster) else None
                if layout is None or layout not in seen:
                    seen.add(layout)
                    yield series[index], image
            if end - start > 1 and (layouts[start] is None or layouts[start] != layouts[end]):
                spans += [(start, (start + end) // 2), ((start + end) // 2, end)]
    if not seen:
        raise failures[0]


def _touches(box: Box, lon: np.ndarray, lat: np.ndarray) -> bool:
    """The places are a sample, up to 150 km apart near the limb, so a small box may fall between them."""
    return box.overlaps(Box.around(lon, lat)) and bool(box.widened(150).contains(lon, lat).any())


def _as_map_grid(image: Image, settings: Settings) -> Grid | None:
    raster = image.layout
    if not isinstance(raster, Raster):
        return None
    crs = pyproj.CRS(raster.crs_wkt)
    if crs.axis_info[0].unit_name != "metre" or raster.geostationary_origin is not None:
        return None
    ratios = np.array(pixel_size_km(raster)) / settings.imagery.grid_step_km
    if ratios.min() < _ABOUT_THE_SAME_SIZE[0] or ratios.max() > _ABOUT_THE_SAME_SIZE[1]:
        return None
    left_m = min(raster.x0, raster.x0 + raster.dx * (raster.width - 1))
    top_m = max(raster.y0, raster.y0 + raster.dy * (raster.height - 1))
    return Grid(raster.crs_wkt, left_m, top_m, abs(raster.dx), raster.height, raster.width, abs(raster.dy / raster.dx))


def _cropped(grid: Grid, box: Box) -> Grid:
    rows, columns = np.indices(grid.shape)[:, ::4, ::4]
    inside = box.widened(4 * grid.step_km).contains(*grid.lonlat(rows, columns))
    if not inside.any():
        return grid
    return grid.crop(*(slice(max(axis[inside].min() - 3, 0), axis[inside].max() + 4) for axis in (rows, columns)))


def _around(lon: np.ndarray, lat: np.ndarray, step_m: float, projection: Literal["laea", "ortho"]) -> Grid:
    """Tight around the places on the map: the box of longitudes around a wide view holds much that is not seen."""
    box = Box.around(lon, lat)
    centre = Grid.covering(Box(*box.centre, *box.centre), step_m, projection)
    rows, columns = centre.pixel(lon, lat)
    if not np.isfinite([rows, columns]).all():
        raise InputError(box, "is too large for one map.", "Split it into smaller regions with --bbox.")
    top, left = int(np.floor(rows.min())), int(np.floor(columns.min()))
    return replace(
        centre,
        left_m=centre.left_m + left * step_m,
        top_m=centre.top_m - top * step_m,
        height=int(np.ceil(rows.max())) - top + 1,
        width=int(np.ceil(columns.max())) - left + 1,
    )


def grid_over(box: Box, settings: Settings) -> Grid:
    step_m, projection = settings.imagery.grid_step_km * 1000, settings.imagery.projection
    return _within_limit(Grid.covering(box, step_m, projection), box, settings)


def _within_limit(grid: Grid, box: Box, settings: Settings) -> Grid:
    if (pixels := grid.height * grid.width) > (limit := settings.limits.max_grid_pixels):
        cure = "Choose a smaller region with --bbox, or raise limits.max_grid_pixels."
        raise InputError(box, f"would take a grid of {pixels:,} pixels, over the limit of {limit:,}.", cure)
    return grid
