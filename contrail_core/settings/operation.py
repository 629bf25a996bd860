"""Settings for where and how a run is carried out. None of them changes its result."""

from pathlib import Path

import platformdirs
from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from contrail_core.settings.section import Section


class CacheSettings(Section):
    directory: Path = Field(default_factory=lambda: platformdirs.user_cache_path("contrail-pipeline"))
    """Holds downloads and finished detections. By default in the user's cache folder."""
    max_size_gb: PositiveFloat = 50.0
    """Downloads beyond this are evicted, least recently used first. Holds a few continental days."""
    max_detections_gb: PositiveFloat = 5.0
    """The same for finished detections, which take about 1 MB a continental frame."""

    @field_validator("directory")
    @classmethod
    def _expand(cls, directory: Path) -> Path:
        return directory.expanduser().absolute()


class ComputeSettings(Section):
    scheduler_address: str | None = None
    """A running Dask scheduler, such as tcp://127.0.0.1:8786. Without it a local cluster is started."""
    workers: PositiveInt | None = None
    """Processes in the local cluster. By default one a core, as far as there is memory for them."""
    concurrent_days: PositiveInt = 2
    """Days that a backfill works on at once, so that one downloads while another computes."""
    catch_up_days: PositiveInt = 31
    """How far back the daily run looks for days that it missed, unless it is given --since."""


class LimitSettings(Section):
    max_frames: PositiveInt = 50_000
    """Frames in one run: a month of one-minute scans."""
    max_window_days: PositiveInt = 31
    """Length of one `run`. Longer periods belong to `backfill`."""
    max_backfill_days: PositiveInt = 7_500
    """Days in one backfill: twenty years."""
    max_grid_pixels: PositiveInt = 100_000_000
    """Pixels of the detection grid. A full disk takes about 50 million."""
    max_rows: PositiveInt = 500_000_000
    """Rows of one table. A day of the whole world's traffic at 10 s has about 100 million."""
    max_unpacked_gb: PositiveFloat = 50.0
    """What one archive or compressed file may unpack to."""
