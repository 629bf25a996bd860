"""Small granules in the formats of MODIS and VIIRS, with the overlap of sweeps that widens away from nadir."""

import netCDF4
import numpy as np
from pyhdf.SD import SD, SDC

from tests.read.imagery.sky import Sky, radiance_per_um

SWATH_SKY = Sky(179.9, 52)
# Central wavenumber, and the slope and intercept of the band correction, as satpy has them for Terra.
_MODIS_BANDS = {
    "27": (6.715, 1477.967, 0.9994877, 0.2204921),
    "29": (8.55, 1173.19, 0.9995495, 0.1599191),
    "31": (11.03, 908.0884, 0.9995608, 0.1302699),
    "32": (12.02, 831.5399, 0.9997256, 0.07181833),
    "33": (13.335, 748.3394, 0.999916, 0.01972608),
}


def swath_geometry(sweeps, detectors, columns, nadir_km, orbit_km):
    """A northbound pass: longitude, latitude and view zenith angle. The contrail lies 300 km east of the track."""
    scan_angle = (np.arange(columns) - (columns - 1) / 2) * np.radians(110) / columns
    zenith = np.arcsin((6371 + orbit_km) / 6371 * np.sin(scan_angle))
    east_km = 6371 * (zenith - scan_angle)
    magnification = 6371 * np.sin(zenith - scan_angle) / np.sin(scan_angle) / orbit_km
    sweep, detector = np.divmod(np.arange(sweeps * detectors)[:, None], detectors)
    north_km = nadir_km * ((sweep - (sweeps - 1) / 2) * detectors + (detector - (detectors - 1) / 2) * magnification)
    lon, lat = SWATH_SKY.map(*np.broadcast_arrays((east_km - 300) * 1000, north_km * 1000), inverse=True)
    return lon, lat, np.broadcast_to(np.degrees(np.abs(zenith)), lon.shape)


def write_modis(folder, geolocation=True):
    """Band 32 has stripes of up to 0.6 K, and band 29 a dead detector."""
    lon, lat, zenith = swath_geometry(16, 10, 1354, 1.0, 705)
    counts = []
    for band, (um, wavenumber, slope, intercept) in _MODIS_BANDS.items():
        kelvin = SWATH_SKY.kelvin(lon, lat, um)
        if band == "32":
            kelvin += np.resize([0.6, 0, -0.4, 0, 0.3, -0.6, 0, 0.2, 0, -0.1], len(kelvin))[:, None]
        counts.append((radiance_per_um(kelvin * slope + intercept, wavenumber) * 2000).round().astype("u2"))
    counts[1][3::10] = 65531
    file = _hdf(folder, "MOD021KM", lon[2::5, 2::5], lat[2::5, 2::5], zenith[2::5, 2::5])
    for name in ("EV_250_Aggr1km_RefSB", "EV_500_Aggr1km_RefSB", "EV_1KM_RefSB"):
        _put(file, name, np.zeros((1, *lon.shape), "u2"), band_names="1")
    scaling = {"radiance_scales": [0.0005] * 5, "radiance_offsets": [0.0] * 5, "valid_range": [0, 32767]}
    _put(file, "EV_1KM_Emissive", np.stack(counts), band_names=",".join(_MODIS_BANDS), **scaling)
    _put(file, "EV_1KM_Emissive_Uncert_Indexes", np.zeros((5, *lon.shape), "u1"))
    file.end()
    if geolocation:
        _hdf(folder, "MOD03", lon, lat, zenith).end()


def _hdf(folder, product, lon, lat, zenith):
    file = SD(str(folder / f"{product}.A2024061.1200.061.2024061190000.hdf"), SDC.WRITE | SDC.CREATE)
    times = {"BEGINNINGDATE": "2024-03-01", "BEGINNINGTIME": "12:00:00", "ENDINGDATE": "2024-03-01"}
    groups = {
        "COLLECTIONDESCRIPTIONCLASS": {"SHORTNAME": product},
        "RANGEDATETIME": {f"RANGE{name}": value for name, value in (times | {"ENDINGTIME": "12:00:24"}).items()},
    }
    lines = []
    for group, entries in groups.items():
        objects = [f'OBJECT = {name}\nVALUE = "{value}"\nEND_OBJECT = {name}' for name, value in entries.items()]
        lines += [f"GROUP = {group}", *objects, f"END_GROUP = {group}"]
    text = "\n".join(["GROUP = INVENTORYMETADATA", *lines, "END_GROUP = INVENTORYMETADATA", "END"])
    setattr(file, "CoreMetadata.0", text)
    _put(file, "Longitude", lon.astype("f4"))
    _put(file, "Latitude", lat.astype("f4"))
    _put(file, "SensorZenith", (zenith * 100).astype("i2"), scale_factor=0.01)
    _put(file, "SensorAzimuth", np.full(lon.shape, 9000, "i2"), scale_factor=0.01)
    return file


def _put(file, name, values, **attributes):
    kind = {"f4": SDC.FLOAT32, "u2": SDC.UINT16, "i2": SDC.INT16, "u1": SDC.UINT8}[values.dtype.str[1:]]
    variable = file.create(name, kind, values.shape)
    variable[:] = np.ascontiguousarray(values)
    for key, value in attributes.items():
        setattr(variable, key, value)
    variable.endaccess()


def write_viirs(folder):
    """NASA's level 1b at moderate resolution, with the outer detectors' overlapping pixels deleted as on board."""
    lon, lat, zenith = swath_geometry(12, 16, 1600, 0.742, 829)
    deleted = np.isin(np.arange(len(lon)) % 16, (0, 15))[:, None] & (zenith > 37)
    table_k = np.where(np.arange(65536) < 65528, 150 + np.arange(65536) * 0.003, -999.9).astype("f4")
    pixels = ("number_of_lines", "number_of_pixels")
    contents = {"VNP03MOD": {}, "VNP02MOD": {}}
    for name, values in {"longitude": lon, "latitude": lat, "sensor_zenith": zenith}.items():
        contents["VNP03MOD"][f"geolocation_data/{name}"] = (values.astype("f4"), pixels, (-180, 180))
    for name, um in {"M14": 8.55, "M15": 10.763, "M16": 12.013}.items():
        counts = np.where(deleted, 65533, (SWATH_SKY.kelvin(lon, lat, um) - 150) / 0.003).round().astype("u2")
        contents["VNP02MOD"][f"observation_data/{name}"] = (counts, pixels, (0, 65527))
        contents["VNP02MOD"][f"observation_data/{name}_brightness_temperature_lut"] = (table_k, ("lut",), (150, 350))
    for product, variables in contents.items():
        with netCDF4.Dataset(folder / f"{product}.A2024061.1200.002.2024061190000.nc", "w") as file:
            file.setncatts(
                {"time_coverage_start": "2024-03-01T12:00:00.000Z", "time_coverage_end": "2024-03-01T12:00:24.000Z"}
                | {"instrument": "VIIRS", "platform": "Suomi-NPP", "orbit_number": 1, "DayNightFlag": "Night"}
                | {"startDirection": "Ascending", "endDirection": "Ascending"}
            )
            for name, size in zip((*pixels, "number_of_scans", "lut"), (*lon.shape, 12, 65536), strict=True):
                file.createDimension(name, size)
            for name, (values, dimensions, (lowest, highest)) in variables.items():
                variable = file.createVariable(name, values.dtype, dimensions)
                variable[:] = values
                variable.valid_min, variable.valid_max = np.array([lowest, highest], values.dtype)
