"""Settings for where and how a run is carried out. None of them changes its result."""

from pathlib import Path

import platformdirs
from pydantic import Field, PositiveFloat, PositiveInt, field_validator

from contrail_core.base.settings.section import Section


class CacheSettings(Section):
    directory: Path = Field(default_factory=lambda: platformdirs.user_cache_path("contrail-pipeline"))
    """Holds downloads and finished detections. By default in the user's cache folder."""
    max_size_gb: PositiveFloat = 50.0
    """Downloads beyond this are evicted, least recently used first. Holds a few continental days."""
    max_detections_gb: PositiveFloat = 20.0
    """The same for finished detections. At about 1 GB a continental day, they last until its ERA5T is out."""

    @field_validator("directory")
    @classmethod
    def _expand(cls, directory: Path) -> Path:
        return directory.expanduser().absolute()


class ComputeSettings(Section):
    scheduler_address: str | None = None
    """A running Dask scheduler, such as tcp://127.0.0.1:8786. Without it a local cluster is started."""
    workers: PositiveInt | None = None
    """Processes in the local cluster. By default one a core, as far as there is memory, and none for a small job."""
    concurrent_days: PositiveInt = 2
    """Days of a backfill that are under way at once, each with its inputs in memory."""
    catch_up_days: PositiveInt = 31
    """How far back the daily run looks for days that it missed, unless it is given --since."""
    provisional_days: bool = True
    """The daily run takes a day once its traffic is out, with GFS, and again when ERA5T and the final ERA5 come.
    If false, it waits about six days for ERA5T, and leaves finished days alone."""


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

    min_frame_share: float = Field(0.8, ge=0, le=1)
    """A day is poor if it has less of its expected frames, or has weather or traffic for less of its time."""
    max_days_behind: PositiveInt = 3
    """`status --check` fails if the newest day is older. A store that waits for ERA5T is allowed six days more."""
    min_traffic_share: float = Field(0.6, ge=0, le=1)
    """A day is poor if less was flown, as a share of the neighbouring days' median. Holidays stay above this."""
    max_silent_share: float = Field(0.15, ge=0, le=1)
    """A day is poor if areas that usually have more than this share of the traffic have next to none."""
    max_wind_error_m_s: PositiveFloat = 6.0
    """A day is poor if its contrails show a larger error of the weather's wind. ERA5 is expected to have 2.2."""
    min_named_ratio: float = Field(0.5, ge=0, le=1)
    """A day is poor if the share of its contrails that have a flight is less than this times its neighbours'."""
