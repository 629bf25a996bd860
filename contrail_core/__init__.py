"""The science and the I/O. The names in `__all__` are public; everything else is internal."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from contrail_core.errors import InputError
    from contrail_core.settings import Settings, load_settings
    from contrail_core.store.reading import open_store

__all__ = ["InputError", "Settings", "load_settings", "open_store"]

# onnxruntime reads this once, on import, and every Dask worker imports this package first.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

_HOMES = {"InputError": "errors", "Settings": "settings", "load_settings": "settings", "open_store": "store.reading"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts quickly."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
