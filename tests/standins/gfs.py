"""GFS as NOAA's bucket holds it: a GRIB file for each run and step, with an index of its messages."""

import re

import numpy as np
import pandas as pd

from contrail_core.fetch.order import now
from tests.standins.server import Reply, as_file

BUCKET = "noaa-gfs-bdp-pds"
DELAY = pd.Timedelta(hours=5)  # from a run's time until its files are there
GRAVITY_M_S2 = 9.80665
# NCEP's name: ERA5's, and the category and number in GRIB's table 4.2. RH is there to be left alone.
VARIABLES = {
    "HGT": ("z", 3, 5),
    "TMP": ("t", 0, 0),
    "RH": ("t", 1, 1),
    "SPFH": ("q", 1, 0),
    "VVEL": ("w", 2, 8),
    "UGRD": ("u", 2, 2),
    "VGRD": ("v", 2, 3),
}
_RUN = rf"/{BUCKET}/gfs\.(\d{{8}})/(00|06|12|18)/"
_KEYS = {
    16: re.compile(_RUN + r"atmos/gfs\.t\2z\.pgrb2\.0p25\.f(\d{3})(\.idx)?"),
    17: re.compile(_RUN + r"products/atmos/grib2/0p25/gfs\.t\2z\.pres_a\.0p25\.f(\d{3})\.grib2(\.idx)?"),
}


def flux_w_m2(name, hour):
    """What leaves the top of the atmosphere in the hour that ends then."""
    noon_h = 19.2  # over Oklahoma, by the hour's end; the reader leaves out sunlight that is reflected at night
    reflected = max(330 * np.cos(np.radians(15 * (hour.hour - noon_h))) - 30, 0.0)
    return {"USWRF": reflected, "ULWRF": 200.0 + 3 * hour.hour}[name]


class Gfs:
    """Serves a dataset in ERA5's layout on its own grid, every 50 hPa, as each run's forecast."""

    def __init__(self, weather=None):
        self.weather, self._files = weather, {}
        self.missing_hours, self.missing_runs, self.damaged_runs = set(), set(), set()
        self.version_17_from, self.has_fluxes = pd.Timestamp.max, True

    def answer(self, request):
        """None for what is not there."""
        version, key = next(((it, key) for it in _KEYS if (key := _KEYS[it].fullmatch(request.path))), (0, None))
        if self.weather is None or not key:
            return None
        run, step_h = pd.Timestamp(f"{key[1]}T{key[2]}"), int(key[3])
        if (version == 17) != (run >= self.version_17_from):
            return None
        hour = run + pd.Timedelta(hours=step_h)
        if hour not in self.weather.indexes["valid_time"] or hour in self.missing_hours:
            return None
        if run + DELAY > now() or run in self.missing_runs:
            return None
        if (run, step_h) not in self._files:
            self._files[run, step_h] = self._write(run, step_h)
        content, index = self._files[run, step_h]
        if key[4]:
            return Reply(200, index.encode())
        return as_file(bytes(len(content)) if run in self.damaged_runs else content, request)

    def _write(self, run, step_h):
        fields = self.weather.sel(valid_time=run + pd.Timedelta(hours=step_h))
        fields = fields.assign_coords(longitude=fields.longitude % 360).sortby("longitude")
        fields = fields.sortby("latitude", ascending=False).assign(z=lambda fields: fields.z / GRAVITY_M_S2)
        content, lines = b"", []
        for level in range(50, 501, 50):
            layer = fields.sel(pressure_level=level, method="nearest")
            for name, (ours, *parameter) in VARIABLES.items():
                lead = f"{step_h} hour fcst" if step_h else "anl"
                lines.append(f"{len(lines) + 1}:{len(content)}:d={run:%Y%m%d%H}:{name}:{level} mb:{lead}:\n")
                content += _message(layer[ours].transpose("latitude", "longitude"), parameter, level, run, step_h)
        since_h = (step_h - 1) // 6 * 6
        for name in ("USWRF", "ULWRF") if step_h and self.has_fluxes else ():
            mean = np.mean([flux_w_m2(name, run + pd.Timedelta(hours=it + 1)) for it in range(since_h, step_h)])
            for place, value in (("surface", 1.0), ("top of atmosphere", mean)):
                about = f"{name}:{place}:{since_h}-{step_h} hour ave fcst"
                lines.append(f"{len(lines) + 1}:{len(content)}:d={run:%Y%m%d%H}:{about}:\n")
                content += _message(0 * layer.t.transpose("latitude", "longitude") + value, (4, 8), 0, run, step_h)
        return content, "".join(lines)


def _message(field, parameter, level_hpa, run, step_h):
    import eccodes

    lat, lon = field.latitude.to_numpy().astype(float), field.longitude.to_numpy().astype(float)
    keys = {"centre": 7, "dataDate": int(f"{run:%Y%m%d}"), "dataTime": 100 * run.hour, "forecastTime": step_h}
    keys |= dict(zip(("parameterCategory", "parameterNumber"), parameter, strict=True)) | {"level": level_hpa}
    keys |= {"Ni": len(lon), "Nj": len(lat), "bitsPerValue": 24}
    for name, letter, axis in (("latitude", "j", lat), ("longitude", "i", lon)):
        keys |= {f"{name}OfFirstGridPointInDegrees": axis[0], f"{name}OfLastGridPointInDegrees": axis[-1]}
        keys[f"{letter}DirectionIncrementInDegrees"] = abs(axis[1] - axis[0])
    handle = eccodes.codes_grib_new_from_samples("regular_ll_pl_grib2")
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.asarray(field, float).ravel())
    message = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return message
