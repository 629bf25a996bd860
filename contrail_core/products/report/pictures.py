"""The ash pictures of a period, or else its masks, made small enough for a page."""

import base64
import io
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from PIL import Image, ImageColor

from contrail_core.base.geometry.grid import Grid
from contrail_core.base.workers import spread
from contrail_core.maps.plane import BACKDROP_COLOUR
from contrail_core.products.report.period import Period
from contrail_core.store.result import Result

if TYPE_CHECKING:
    from distributed import Client

_QUALITY = 55
_MASK_GREYS = (50, 220)  # of the probabilities 0 and 1; what was not seen is black
_NARROWEST_PX = 700  # below this, fewer pictures serve better than smaller ones


@dataclass(frozen=True)
class Pictures:
    uris: dict[pd.Timestamp, str]
    thinned: list[str]

    @property
    def size(self) -> int:
        return sum(map(len, self.uris.values()))


def pack_pictures(
    period: Period, wanted: pd.DatetimeIndex, budget_bytes: float, client: "Client | None" = None
) -> Pictures:
    """As stored if they fit. Otherwise smaller and, if that is not enough, fewer."""
    times = [time for time in wanted if time in period.pictures]
    if not times:
        return Pictures({}, [])
    samples = times[:: len(times) // 6 + 1]
    on_one_grid = all(partition.grid == period.grid for partition, _ in period.pictures.values())
    if on_one_grid and np.mean([len(_as_stored(period, time)) for time in samples]) * len(times) <= budget_bytes:
        stored = Pictures({time: _as_stored(period, time) for time in times}, [])
        if stored.size <= budget_bytes:
            return stored

    width, every = _choose_size([open_picture(period, time) for time in samples], len(times), budget_bytes)
    uris = _encode(period, times[::every], width, client)
    while width > _NARROWEST_PX and (size := sum(map(len, uris.values()))) > budget_bytes:
        width = _narrower(width, size / max(budget_bytes, 1))
        uris = _encode(period, times[::every], width, client)
    while sum(map(len, uris.values())) > max(budget_bytes, 0):
        uris = {time: uri for n, (time, uri) in enumerate(uris.items()) if n % 10 != min(len(uris) - 1, 5)}
    thinned = [f"Pictures are compressed anew, at {period.grid.step_km * period.grid.width / width:.1f} km a pixel."]
    if len(uris) < len(times):
        thinned.append(f"{len(uris):,} of {len(times):,} frames keep their picture.")
    return Pictures(uris, thinned)


def shows_masks(period: Period) -> bool:
    return bool(period.pictures) and not any(run.ash_jpeg(0) for run in {run for run, _ in period.pictures.values()})


def open_picture(period: Period, time: pd.Timestamp) -> Image.Image:
    """A frame's picture, covering the period's grid."""
    partition, index = period.pictures[time]
    return _on_grid(_jpeg(partition, index), partition.grid, period.grid)


def _on_grid(jpeg: bytes, own_grid: Grid | None, grid: Grid, wanted_width: int | None = None) -> Image.Image:
    with Image.open(io.BytesIO(jpeg)) as stored:
        if wanted_width:
            stored.draft("RGB", (wanted_width, 1))
        picture = stored.convert("RGB")
    if own_grid is None or own_grid == grid:
        return picture
    rows, columns = _lookup(own_grid, grid)
    backdrop = np.array(ImageColor.getrgb(BACKDROP_COLOUR), np.uint8)
    pixels = np.asarray(picture)[(rows * picture.height).astype(int), (columns * picture.width).astype(int)]
    return Image.fromarray(np.where(rows[..., None] < 0, backdrop, pixels))


@lru_cache(maxsize=2)
def _lookup(source: Grid, target: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Where each target pixel lies in the source, as shares of its height and width; negative outside it."""
    rows, columns = source.pixel(*target.lonlat(*np.indices(target.shape)))
    shares = np.stack([(rows + 0.5) / source.height, (columns + 0.5) / source.width])
    rows, columns = np.where(((shares >= 0) & (shares < 1)).all(axis=0), shares, -1.0)
    return rows, columns


def _choose_size(samples: list[Image.Image], count: int, budget_bytes: float) -> tuple[int, int]:
    """The width, and the step from one frame with a picture to the next."""
    width = samples[0].width
    while True:
        excess = np.mean([len(_as_webp(sample, width)) for sample in samples]) * count / max(0.95 * budget_bytes, 1)
        if excess <= 1 or width <= _NARROWEST_PX:
            return width, int(np.ceil(excess))
        width = _narrower(width, excess)


def _narrower(width: int, excess: float) -> int:
    return max(int(width * min(excess**-0.6, 0.95)), _NARROWEST_PX)


def _encode(period: Period, times: list[pd.Timestamp], width: int, client: "Client | None") -> dict[pd.Timestamp, str]:
    stored = ((_jpeg(partition, index), partition.grid) for partition, index in map(period.pictures.__getitem__, times))
    encode = partial(_encode_anew, period.grid, width)
    return dict(zip(times, spread(encode, stored, client, "compressing pictures"), strict=True))


def _encode_anew(grid: Grid, width: int, stored: tuple[bytes, Grid | None]) -> str:
    return _as_webp(_on_grid(*stored, grid, width), width)


def _as_stored(period: Period, time: pd.Timestamp) -> str:
    return data_uri("jpeg", _jpeg(*period.pictures[time]))


def _jpeg(partition: Result, index: int) -> bytes:
    """A frame that came from a user's mask has no ash picture, so its probability is drawn: the lighter, the higher."""
    if ash := partition.ash_jpeg(index):
        return ash
    masks = partition.masks()
    assert masks is not None
    probability = masks["probability"][index].to_numpy()
    grey = np.where(np.isnan(probability), 0, np.interp(probability, [0, 1], _MASK_GREYS)).astype(np.uint8)
    content = io.BytesIO()
    Image.fromarray(grey).save(content, "JPEG", quality=85)
    return content.getvalue()


def _as_webp(picture: Image.Image, width: int) -> str:
    content = io.BytesIO()
    smaller = picture.resize((width, max(1, round(picture.height * width / picture.width))), Image.Resampling.BICUBIC)
    smaller.save(content, "WEBP", quality=_QUALITY, method=1)
    return data_uri("webp", content.getvalue())


def data_uri(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
