"""What ERA5, ARCO, pycontrails, GFS, MERRA-2, ICON, CMIP, CDO and this package call each variable and axis.

The best name comes first.
"""

ON_LEVELS = {
    "u": ("u", "eastward_wind", "u_component_of_wind", "u_m_s", "ua", "uwnd", "ugrd", "ugrdprs", "u_wind",
          "var131"),
    "v": ("v", "northward_wind", "v_component_of_wind", "v_m_s", "va", "vwnd", "vgrd", "vgrdprs", "v_wind",
          "var132"),
    "w": ("w", "lagrangian_tendency_of_air_pressure", "vertical_velocity", "omega_pa_s", "omega", "wap", "vvel",
          "vvelprs", "vertical_velocity_pressure", "upward_air_velocity", "wz", "dzdt", "vertical_velocity_geometric",
          "var135"),
    "t": ("t", "air_temperature", "temperature", "temperature_k", "ta", "air", "tmp", "tmpprs", "temp", "var130"),
    "q": ("q", "specific_humidity", "specific_humidity_kg_kg", "hus", "shum", "qv", "spfh", "spfhprs", "var133"),
    "r": ("r", "relative_humidity", "rh", "hur", "rhum", "rhprs", "relhum", "var157"),
    "z": ("z", "geopotential", "geopotential_height", "gh", "zg", "hgt", "hgtprs", "h", "fi", "var129"),
    "height": ("height_m",),
}  # fmt: skip

# ECMWF stamps a sum or a mean over an hour with the hour's end.
_ECMWF_LONGWAVE = ("ttr", "top_net_thermal_radiation", "avg_tnlwrf", "mtnlwrf", "mean_top_net_long_wave_radiation_flux")
_ECMWF_SHORTWAVE = ("tsr", "top_net_solar_radiation", "avg_tnswrf", "mtnswrf", "mean_top_net_short_wave_radiation_flux")
OVER_THE_PAST_HOUR = (*_ECMWF_LONGWAVE, *_ECMWF_SHORTWAVE)
AT_THE_TOP = {
    "longwave": (*_ECMWF_LONGWAVE, "outgoing_longwave_w_m2", "toa_outgoing_longwave_flux", "toa_upward_longwave_flux",
                 "rlut", "olr", "lwtup", "ulwrf_topofatmosphere"),
    "absorbed": (*_ECMWF_SHORTWAVE, "toa_net_downward_shortwave_flux", "swtnt"),
    "reflected": ("toa_outgoing_shortwave_flux", "toa_upward_shortwave_flux", "rsut", "uswrf_topofatmosphere"),
    "albedo": ("toa_albedo", "planetary_albedo"),
}  # fmt: skip

AXIS_NAMES = {
    "time": ("valid_time", "time", "datetime", "date"),
    "pressure_hpa": ("pressure_level", "level", "isobaricinhpa", "pressure_hpa", "plev", "plevel", "lev", "levels",
                     "isobaric", "pressure", "air_pressure"),
    "lat": ("latitude", "lat", "lats"),
    "lon": ("longitude", "lon", "lons"),
}  # fmt: skip
HPA_PER_UNIT = {"pa": 0.01, "kpa": 10.0} | dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), 1.0)
AXIS_UNITS = {"pressure_hpa": tuple(HPA_PER_UNIT), "lat": ("degrees_north",), "lon": ("degrees_east",)}
MEMBER_NAMES = ("number", "member", "realization", "ens", "ensemble", "ensemble_member", "member_id")

# What a tool adds to a variable's name. A group `level` means that the variable is one level, in hPa.
DECORATED_NAMES = (
    r"(?P<name>.+)_isobaric",  # THREDDS: Temperature_isobaric
    r"(?P<name>.+?)_?(?P<level>\d+)_?(mb|hpa)",  # wgrib2: UGRD_250mb
    r"(?!var\d)(?P<name>\D+?)_?(?P<level>(1[2-9]|[2-9]\d)\d)",  # MERRA-2 and others: U250. ERA5's u100 is 100 m up.
    r"(?P<name>.*)",
)

MODEL_LAYER_WORDS = r"model|hybrid|sigma|layer|\beta\b|bottom_top"
SOURCES = ("gfs", "era5t", "era5")  # the least final first

FORECAST = "forecast"  # a piece of one of these, by the pattern of its name. A yes or no is a probability.
FORECASTS = {
    "probability": r"(^|_)prob(ability)?(_|$)|^(p?pcr|issr|persistent|persistent_contrails?|prediction|predicted)$",
    "energy": r"^(ee)?ef(_|$)|_ef(_per_m)?$|energy",
    "humidity": r"(^|_)rh_?i(ce)?(_|$)|humidity.*_ice",
    "index": r"^contrails$|(^|_)index$",
}


def least_final(sources: set[str]) -> str:
    return next((source for source in SOURCES if source in sources), "")
