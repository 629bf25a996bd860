"""Open a GRIB file, keeping its forecast runs apart."""

import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr

from contrail_core.read.weather.provenance import least_final

_RUN_KEYS = ["dataDate", "dataTime"]
_KEYS = [*_RUN_KEYS, "validityDate", "validityTime", "paramId", "marsClass", "expver"]
_SOURCE_BY_VERSION = {"0001": "era5", "0005": "era5t"}


def open_grib(file: Path) -> list[xr.Dataset]:
    """On an axis of valid times, each with its `reftime`. Runs that share a time become separate datasets."""
    with file.open("rb") as stream:
        stream.seek(max(file.stat().st_size - 4096, 0))
        if not stream.read().rstrip(b"\0\r\n ").endswith(b"7777"):
            raise EOFError("its last message has no end")
    messages = _list_messages(file)
    runs_overlap = messages.groupby(["paramId", "valid_time"])["reftime"].nunique().max() > 1
    # Without a place for its index, cfgrib reads the whole file again for every variable.
    with tempfile.TemporaryDirectory(prefix="contrail-") as folder:
        if not runs_overlap:
            return _open_messages(file, messages, {}, folder)
        return [
            dataset
            for _, run in messages.groupby("reftime")
            for dataset in _open_messages(file, run, {key: int(run[key].iloc[0]) for key in _RUN_KEYS}, folder)
        ]


def _list_messages(file: Path) -> pd.DataFrame:
    import eccodes

    rows = []
    with file.open("rb") as stream:
        while message := eccodes.codes_grib_new_from_file(stream):
            rows.append(
                {key: eccodes.codes_get(message, key) for key in _KEYS if eccodes.codes_is_defined(message, key)}
            )
            eccodes.codes_release(message)
    messages = pd.DataFrame(rows, columns=_KEYS)
    for name, prefix in (("reftime", "data"), ("valid_time", "validity")):
        digits = messages[f"{prefix}Date"] * 10_000 + messages[f"{prefix}Time"]
        messages[name] = pd.to_datetime(digits.astype(str), format="%Y%m%d%H%M")
    return messages


def _open_messages(file: Path, messages: pd.DataFrame, only: dict[str, int], index_folder: str) -> list[xr.Dataset]:
    import cfgrib

    options = {"indexpath": f"{index_folder}/{{short_hash}}.idx", "time_dims": ("valid_time",), "filter_by_keys": only}
    versions = messages.loc[messages["marsClass"] == "ea", "expver"]
    source = least_final({_SOURCE_BY_VERSION.get(version, "") for version in versions})
    reftimes = messages.groupby("valid_time")["reftime"].max().to_xarray()
    return [
        dataset.assign_coords(reftime=reftimes.sel(valid_time=dataset["valid_time"])).assign_attrs(
            weather_source=source
        )
        for dataset in cfgrib.open_datasets(str(file), backend_kwargs=options, decode_timedelta=True)
    ]
