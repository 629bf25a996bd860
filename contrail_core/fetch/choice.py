"""Which source serves each input, why, and roughly how much it will send. Nothing here uses the network."""

import importlib.util
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.frame import ASH_BANDS, Band
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.parallax import cos_view_zenith
from contrail_core.base.sensors import SENSORS
from contrail_core.base.settings import Settings
from contrail_core.fetch import credentials, eumetsat
from contrail_core.fetch.meteosat_imagery import scan_bytes
from contrail_core.fetch.order import DAY, HOUR, now, steps_touching, whole_degrees
from contrail_core.fetch.satellites import AHI_HEIGHT_RAD, METEOSAT, Slot, choose_product, choose_slot

_GFS_LEVELS_HPA = (1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 70, *range(100, 901, 50), 925, 950, 975, 1000)
_BAND_MB = {"full-disk": 26.0, "conus": 3.3, "mesoscale": 0.4}  # the last two from real files; the first by pixels
_REPEAT_S = {"full-disk": 600, "conus": 300, "mesoscale": 60}
_LEVEL_VARIABLES = 6
_ERA5_NODES_PER_DEG = 4
_CDS_BYTES_PER_VALUE = 2.0
_ARCO_BYTES_PER_VALUE = 2.7
_ARCO_BLOCK_ROWS = 91  # a compressed block of 512 KiB; on average one more is read than needed
_RADIATION_VARIABLES = 2
_GFS_MESSAGE_MB = 0.85  # the mean of the six variables at 250 hPa in a published index
# The archives have grown with the network of receivers. Sizes between these days are interpolated.
_ADSB_LOL_DAY_MB = {pd.Timestamp("2024-03-05"): 1700, pd.Timestamp("2025-06-11"): 3500}
_AIRCRAFT_PER_SQUARE_DEG = 2.0  # a busy continent's daily mean
_STATE_BYTES = 90  # a row as JSON


class Choice(NamedTuple):
    source: str
    reason: str


def choose_weather(settings: Settings) -> Choice:
    if (source := settings.providers.weather_source) != "auto":
        return Choice(source, "as providers.weather_source says")
    if credentials.cds_key():
        return Choice("cds", "because there is a key for it")
    return Choice("arco", "which needs no key (CDSAPI_KEY is not set)")


def era5_due_until(settings: Settings) -> pd.Timestamp:
    """No provider has ERA5 beyond this hour."""
    return (now() - pd.Timedelta(days=settings.providers.era5_lag_days)).floor("h")


def gfs_levels_hpa(wanted_hpa: Sequence[int]) -> list[int]:
    """The levels of GFS that span the wanted ones."""
    top = max(level for level in _GFS_LEVELS_HPA if level <= min(wanted_hpa))
    bottom = min((level for level in _GFS_LEVELS_HPA if level >= max(wanted_hpa)), default=_GFS_LEVELS_HPA[-1])
    return [level for level in _GFS_LEVELS_HPA if top <= level <= bottom]


def choose_traffic(settings: Settings) -> Choice:
    if (source := settings.providers.traffic_source) != "auto":
        return Choice(source, "as providers.traffic_source says")
    if settings.providers.recording_directory:
        return Choice("recording", "because providers.recording_directory is set")
    if not credentials.opensky_account():
        return Choice("adsb-lol", "which needs no account (OPENSKY_USERNAME is not set)")
    if not importlib.util.find_spec("pyopensky"):
        return Choice("adsb-lol", 'because the OpenSky account needs the "opensky" extra, which is not installed')
    return Choice("opensky", "because there is an account for it")


def plan_download(kind: str, window: Window, box: Box, settings: Settings, bands: Sequence[Band] = ()) -> str:
    """A sentence on the `imagery`, `weather` or `traffic`. The size is for an empty cache."""
    if kind == "imagery":
        return _plan_imagery(window, box, len(set(bands or ASH_BANDS)), settings)
    return (_plan_weather if kind == "weather" else _plan_traffic)(window, whole_degrees(box), settings)


def _plan_imagery(window: Window, box: Box, band_count: int, settings: Settings) -> str:
    slot = choose_slot(window, box, settings)
    product = choose_product(slot, box, settings)
    craft = slot.spacecraft_at(window.start)[0]
    if slot.name == METEOSAT.name:
        eumetsat.require_key()
        repeat_s, scan_mb = SENSORS[craft].cadence_s, scan_bytes(slot, craft, box) / 1e6
        source, content = eumetsat.NAME, "cut to the region's latitudes"
    else:
        repeat_s, scan_mb = _REPEAT_S[product], band_count * _BAND_MB[product]
        scan_mb *= 1 if slot.is_goes else len(slot.strips_over(box, 10, AHI_HEIGHT_RAD)) / 10
        source, content = "NOAA's public bucket", f"of {band_count} bands"
    scans = len(steps_touching(window, pd.Timedelta(seconds=max(settings.providers.scan_cadence_s, repeat_s))))
    return (
        f"Imagery: {craft} ({slot.name}, {_why_this_slot(slot, box, settings)}) from {source}, "
        f"{scans} {product} scans {content}, about {_amount(scans * scan_mb)}.{_unseen(slot, product, box, settings)}"
    )


def _why_this_slot(slot: Slot, box: Box, settings: Settings) -> str:
    if settings.providers.satellite != "auto":
        return "as providers.satellite says"
    is_nearest = cos_view_zenith(*box.centre, slot.longitude) >= cos_view_zenith(*box.centre, METEOSAT.longitude)
    return "the nearest satellite" if is_nearest else "since the nearer Meteosat needs EUMETSAT_CONSUMER_KEY"


def _unseen(slot: Slot, product: str, box: Box, settings: Settings) -> str:
    if product == "conus" and (share := slot.conus_share(box)) < 1:
        return f" They miss {math.ceil(100 * (1 - share))}% of the region; full-disk scans would not."
    limit_deg, (lon, lat) = settings.imagery.max_view_zenith_deg, box.lattice()
    is_beyond = cos_view_zenith(lon, lat, slot.longitude) < np.cos(np.radians(limit_deg))
    share = float(np.average(is_beyond, weights=np.cos(np.radians(lat))))
    note = f" {share:.0%} of the region is seen at over {limit_deg:g} degrees, and is not searched."
    return note if share >= 0.005 else ""


def _plan_weather(window: Window, area: Box, settings: Settings) -> str:
    source, reason = choose_weather(settings)
    fields = _LEVEL_VARIABLES * len(settings.providers.pressure_levels_hpa) + _RADIATION_VARIABLES
    rows = (area.north - area.south) * _ERA5_NODES_PER_DEG + 1
    hours = Window(window.start, window.end.ceil("h") + HOUR)
    count = len(steps_touching(hours, HOUR))
    margin = pd.Timedelta(seconds=settings.attribution.longest_lifetime_s) + HOUR
    too_recent = settings.providers.weather_source == "auto" and window.end - margin > era5_due_until(settings)
    if source == "gfs" or too_recent:
        reason = "because ERA5 does not reach these hours yet" if too_recent else reason
        levels = len(gfs_levels_hpa(settings.providers.pressure_levels_hpa))
        messages = count * (_LEVEL_VARIABLES * levels + 2 * _RADIATION_VARIABLES)  # an hour's flux takes two steps
        size = _amount(messages * _GFS_MESSAGE_MB)
        return f"Weather: GFS from NOAA's public bucket, {reason}: {count} hours, about {size}."
    if source == "cds":
        days = len(steps_touching(hours, DAY))
        size_mb = days * 24 * fields * rows * area.width_deg * _ERA5_NODES_PER_DEG * _CDS_BYTES_PER_VALUE / 1e6
        return (
            f"Weather: ERA5 from the Climate Data Store, {reason}: {_count(days, 'day')}, about {_amount(size_mb)}. "
            "Its queue can take hours."
        )
    size_mb = count * fields * (rows + _ARCO_BLOCK_ROWS) * 360 * _ERA5_NODES_PER_DEG * _ARCO_BYTES_PER_VALUE / 1e6
    return f"Weather: ERA5 from ARCO-ERA5, {reason}: {count} hours, about {_amount(size_mb)}."


def _plan_traffic(window: Window, area: Box, settings: Settings) -> str:
    source, reason = choose_traffic(settings)
    if source == "recording":
        return f"Traffic: the states recorded in {settings.providers.recording_directory}, {reason}; no download."
    if source == "adsb-lol":
        days = steps_touching(window, DAY)
        day_mb = np.interp(days[0].value, [day.value for day in _ADSB_LOL_DAY_MB], list(_ADSB_LOL_DAY_MB.values()))
        return (
            f"Traffic: the adsb.lol archive (ODbL), {reason}: {_count(len(days), 'day')}, about "
            f"{_amount(len(days) * day_mb)}. Each day touched is {_amount(day_mb)} whatever the "
            "region; it is streamed once, and only the region is kept."
        )
    hours = len(steps_touching(window, HOUR))
    aircraft = _AIRCRAFT_PER_SQUARE_DEG * area.width_deg * (area.north - area.south)
    size_mb = aircraft * hours * 3600 / settings.providers.traffic_step_s * _STATE_BYTES / 1e6
    return f"Traffic: OpenSky's history, {reason}: {_count(hours, 'hour')}, about {_amount(size_mb)} if it is busy."


def _amount(size_mb: float) -> str:
    return f"{size_mb / 1000:.1f} GB" if size_mb >= 950 else f"{float(f'{max(size_mb, 1):.2g}'):.0f} MB"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
