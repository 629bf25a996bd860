"""Find contrails in satellite images, follow them, and name the flight behind each.

    import contrail_core as cc

    found = cc.detect(cc.open_imagery("scans/"))
    result = cc.attribute(found, cc.open_weather("era5.nc"), cc.open_traffic("adsb.parquet"))
    result.plot()

The names in `__all__` are public; everything else is internal.
"""

import os

import lazy_loader

# onnxruntime reads this once, on import, and every Dask worker imports this package first.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
