"""Find contrails in satellite images, follow them, and name the flight behind each.

    import contrail_core as cc

    found = cc.detect(cc.open_imagery("scans/"))
    result = cc.attribute(found, cc.open_weather("era5.nc"), cc.open_traffic("adsb.parquet"))
    result.plot()

The names in `__all__` are public; everything else is internal.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from contrail_core.api.attribution import attribute as attribute
    from contrail_core.api.detections import Detections as Detections
    from contrail_core.api.detections import detect as detect
    from contrail_core.api.earlier_detections import open_detections as open_detections
    from contrail_core.api.earlier_detections import open_masks as open_masks
    from contrail_core.api.imagery import Imagery as Imagery
    from contrail_core.api.imagery import open_imagery as open_imagery
    from contrail_core.api.inputs import Traffic as Traffic
    from contrail_core.api.inputs import Weather as Weather
    from contrail_core.api.inputs import open_traffic as open_traffic
    from contrail_core.api.inputs import open_weather as open_weather
    from contrail_core.api.summaries import FlightHistory as FlightHistory
    from contrail_core.api.summaries import Summary as Summary
    from contrail_core.api.summaries import find_flight as find_flight
    from contrail_core.api.summaries import label_waypoints as label_waypoints
    from contrail_core.api.summaries import summarise as summarise
    from contrail_core.api.traces import Traces as Traces
    from contrail_core.api.traces import advect as advect
    from contrail_core.api.tracks import track as track
    from contrail_core.api.validation import Validation as Validation
    from contrail_core.api.validation import validate as validate
    from contrail_core.base.errors import InputError as InputError
    from contrail_core.base.settings import Settings as Settings
    from contrail_core.base.settings import load_settings as load_settings
    from contrail_core.store.pruning import prune as prune
    from contrail_core.store.reading import open_store as open_store
    from contrail_core.store.result import Attribution as Attribution
    from contrail_core.store.result import Result as Result
    from contrail_core.store.result import Tracks as Tracks

_NAMES_BY_MODULE = {
    "api.imagery": ("open_imagery", "Imagery"),
    "api.inputs": ("open_weather", "Weather", "open_traffic", "Traffic"),
    "api.detections": ("detect", "Detections"),
    "api.earlier_detections": ("open_detections", "open_masks"),
    "api.attribution": ("attribute",),
    "store.result": ("Attribution", "Tracks", "Result"),
    "api.traces": ("advect", "Traces"),
    "api.tracks": ("track",),
    "api.summaries": ("summarise", "Summary", "find_flight", "FlightHistory", "label_waypoints"),
    "api.validation": ("validate", "Validation"),
    "store.pruning": ("prune",),
    "store.reading": ("open_store",),
    "base.settings": ("load_settings", "Settings"),
    "base.errors": ("InputError",),
}
_HOMES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = list(_HOMES)

# onnxruntime reads this once, on import, and every Dask worker imports this package first.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
