"""Small files in the formats of the geostationary imagers. The binary headers' layouts are satpy's."""

import h5netcdf
import hdf5plugin
import numpy as np
import pandas as pd
import xarray as xr
from satpy.readers import ahi_hsd, seviri_l1b_native, seviri_l1b_native_hdr
from satpy.readers.core.seviri import CALIB, CHANNEL_NAMES

from tests.read.imagery.sky import C1, C2, Sky, geostationary, radiance, radiance_per_um

START = pd.Timestamp("2024-03-01 12:00")
ABI_SKY, AHI_SKY, SEVIRI_SKY, FCI_SKY = Sky(-90, 35), Sky(143, 30), Sky(8, 46), Sky(8, 46)
ABI_UM = {8: 6.185, 11: 8.5, 13: 10.35, 14: 11.2, 15: 12.3, 16: 13.3}
ABI_SECONDS = 150


def write_abi(folder, start=START, channels=(11, 14, 15), level="L1b", mode=6, created=200, edit=None, **layout):
    """A sector of GOES-East, as L1b, CMIP or MCMIP. `edit(channel, counts, flags)` may change those in place."""
    folder.mkdir(parents=True, exist_ok=True)
    stamps = [f"{start + pd.Timedelta(seconds=s):%Y%j%H%M%S}0" for s in (0, ABI_SECONDS, created)]
    tail = "G16_s{}_e{}_c{}.nc".format(*stamps)
    empty, lonlat = _abi_dataset(start, **layout)
    files = {}
    for channel in channels:
        kelvin, wavenumber = ABI_SKY.kelvin(*lonlat, ABI_UM[channel]), 1e4 / ABI_UM[channel]
        values, scale, offset = (radiance(kelvin, wavenumber), 0.01, -1.0) if level == "L1b" else (kelvin, 0.01, 89.0)
        counts = np.nan_to_num((values - offset) / scale, nan=-1).round().astype("i2")
        flags = np.zeros(counts.shape, "i1")
        if edit:
            edit(channel, counts, flags)
        name, suffix = {
            "L1b": (f"OR_ABI-L1b-RadM1-M{mode}C{channel:02d}_{tail}", ""),
            "CMIP": (f"OR_ABI-L2-CMIPM1-M{mode}C{channel:02d}_{tail}", ""),
            "MCMIP": (f"OR_ABI-L2-MCMIPM1-M{mode}_{tail}", f"_C{channel:02d}"),
        }[level]
        packing = {"scale_factor": np.float32(scale), "add_offset": np.float32(offset), "_FillValue": np.int16(-1)}
        attributes = packing | {"_Unsigned": "true", "units": "mW m-2 sr-1 (cm-1)-1" if level == "L1b" else "K"}
        files[name] = files.get(name, empty).assign(
            {
                "Rad" if level == "L1b" else f"CMI{suffix}": (("y", "x"), counts, attributes),
                f"DQF{suffix}": (("y", "x"), flags),
                "planck_fk1": C1 * wavenumber**3,
                "planck_fk2": C2 * wavenumber,
            }
        )
    for name, dataset in files.items():
        dataset.to_netcdf(folder / name)
    return [str(folder / name) for name in files]


def _abi_dataset(start, shape=(80, 96), corner_rad=(-0.039312, 0.099952), attributes=None):
    x, y, step = np.arange(shape[1], dtype="i2"), np.arange(shape[0], dtype="i2"), 56e-6
    projection = {
        "semi_major_axis": 6378137.0,
        "semi_minor_axis": 6356752.31414,
        "perspective_point_height": 35786023.0,
        "longitude_of_projection_origin": -75.0,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
    }
    dataset = xr.Dataset(
        {
            "goes_imager_projection": ((), 0, projection),
            "nominal_satellite_subpoint_lon": np.float32(-75.2),
            "nominal_satellite_subpoint_lat": 0.0,
            "nominal_satellite_height": ((), 35786.023, {"units": "km"}),
            "yaw_flip_flag": 0,
            "planck_bc1": 0.0,
            "planck_bc2": 1.0,
        },
        {
            "x": ("x", x, {"scale_factor": step, "add_offset": corner_rad[0]}),
            "y": ("y", y, {"scale_factor": -step, "add_offset": corner_rad[1]}),
        },
        {
            "time_coverage_start": f"{start:%Y-%m-%dT%H:%M:%S}.0Z",
            "time_coverage_end": f"{start + pd.Timedelta(seconds=ABI_SECONDS):%Y-%m-%dT%H:%M:%S}.0Z",
            "spatial_resolution": "2km at nadir",
            **(attributes or {}),
        },
    )
    return dataset, geostationary(-75, "x", 35786023.0)(corner_rad[0] + x * step, corner_rad[1] - y * step)


def write_ahi(folder):
    """Himawari standard data: the second scan of Japan in a cycle, in two segments."""
    factor, lines, columns, column_offset, line_offset = 20466275, 48, 96, -60.5, 1592.5
    step = np.radians(2**16 / factor)
    for band, um in {11: 8.6, 13: 10.4, 14: 11.2, 15: 12.4}.items():
        for segment in (1, 2):
            line = (segment - 1) * lines + np.arange(1, lines + 1)
            lonlat = geostationary(140.7, "y", 35_785_863.0)(
                (np.arange(1, columns + 1) - column_offset) * step, (line_offset - line) * step
            )
            first_day = (START - pd.Timestamp("1858-11-17")).total_seconds() / 86400 + (150 + 10 * segment) / 86400
            header = [
                _block(
                    ahi_hsd._BASIC_INFO_TYPE,
                    satellite="Himawari-9",
                    observation_area="JP02",
                    observation_timeline=1200,
                    observation_start_time=first_day,
                    observation_end_time=first_day + 10 / 86400,
                ),
                _block(ahi_hsd._DATA_INFO_TYPE, number_of_columns=columns, number_of_lines=lines),
                _block(
                    ahi_hsd._PROJ_INFO_TYPE,
                    sub_lon=140.7,
                    CFAC=factor,
                    LFAC=factor,
                    COFF=column_offset,
                    LOFF=line_offset,
                    distance_from_earth_center=42164,
                    earth_equatorial_radius=6378.137,
                    earth_polar_radius=6356.7523,
                ),
                _block(ahi_hsd._NAV_INFO_TYPE, SSP_longitude=140.65, distance_earth_center_to_satellite=42164),
                _block(
                    np.dtype(ahi_hsd._CAL_INFO_TYPE.descr + ahi_hsd._IRCAL_INFO_TYPE.descr),
                    band_number=band,
                    central_wave_length=um,
                    count_value_error_pixels=65535,
                    count_value_outside_scan_pixels=65534,
                    gain_count2rad_conversion=0.001,
                    c1_rad2tb_conversion=1,
                    speed_of_light=299792458,
                    planck_constant=6.62607e-34,
                    boltzmann_constant=1.380649e-23,
                ),
                _block(ahi_hsd._INTER_CALIBRATION_INFO_TYPE),
                _block(ahi_hsd._SEGMENT_INFO_TYPE, total_number_of_segments=2, segment_sequence_number=segment),
                _block(ahi_hsd._NAVIGATION_CORRECTION_INFO_TYPE, spare_bytes=40),
                _block(ahi_hsd._OBSERVATION_TIME_INFO_TYPE, spare_bytes=40),
                _block(ahi_hsd._ERROR_INFO_TYPE, spare_bytes=40),
                _block(ahi_hsd._SPARE_TYPE),
            ]
            counts = (radiance_per_um(AHI_SKY.kelvin(*lonlat, um), 1e4 / um) * 1000).round().astype("<u2")
            name = f"HS_H09_{START:%Y%m%d_%H%M}_B{band}_JP02_R20_S{segment:02d}02.DAT"
            (folder / name).write_bytes(b"".join(header) + counts.tobytes())


def _block(layout, spare_bytes=0, **values):
    block = np.zeros(1, layout)
    for name, value in (values | {"blocklength": layout.itemsize + spare_bytes}).items():
        block[name] = value
    return block.tobytes() + bytes(spare_bytes)


def write_seviri(folder, start=START, south=3254, height=72, sky=SEVIRI_SKY):
    """A region in EUMETSAT's native format. Lines count from the south, and columns from the east."""
    east, size, step_km = 1625, 72, 3.0004032
    channels = {7: 8.7, 9: 10.8, 10: 12.0}
    header = np.zeros(1, seviri_l1b_native_hdr.get_native_header(True))
    selection = {
        "SelectedBandIDs": "".join("X" if number in channels else "-" for number in range(1, 13)),
        "SouthLineSelectedRectangle": south,
        "NorthLineSelectedRectangle": south + height - 1,
        "EastColumnSelectedRectangle": east,
        "WestColumnSelectedRectangle": east + size - 1,
        "NumberLinesVISIR": height,
        "NumberColumnsVISIR": size,
        "NumberLinesHRV": 0,
        "NumberColumnsHRV": 0,
    }
    for name, value in selection.items():
        header["15_SECONDARY_PRODUCT_HEADER"][name]["Value"] = str(value)
    data = header["15_DATA_HEADER"]
    data["SatelliteStatus"]["SatelliteDefinition"]["SatelliteId"] = 324
    data["GeometricProcessing"]["EarthModel"] = (2, 6378.169, 6356.5838, 6356.5838)
    for name, value in {"GridOrigin": 2, "ColumnDirGridStep": step_km, "LineDirGridStep": step_km}.items():
        data["ImageDescription"]["ReferenceGridVIS_IR"][name] = value
    data["ImageDescription"]["Level15ImageProduction"]["PlannedChanProcessing"] = 2
    data["RadiometricProcessing"]["Level15ImageCalibration"]["CalSlope"] = 0.1
    _set_time(data["ImageAcquisition"]["PlannedAcquisitionTime"]["TrueRepeatCycleStart"], start, 9)
    _set_time(data["ImageAcquisition"]["PlannedAcquisitionTime"]["PlannedRepeatCycleEnd"], start, 909)
    trailer = np.zeros(1, seviri_l1b_native_hdr.native_trailer)
    _set_time(trailer["15TRAILER"]["ImageProductionStats"]["ActualScanningSummary"]["ForwardScanStart"], start, 9)
    _set_time(trailer["15TRAILER"]["ImageProductionStats"]["ActualScanningSummary"]["ForwardScanEnd"], start, 760)

    angles = [(numbers - 1856) * step_km / 35785.831 for numbers in (east + np.arange(size), south + np.arange(height))]
    lonlat = geostationary(0, "y", a=6378169.0, b=6356583.8)(-angles[0], angles[1])
    record = [
        ("head", "V56"),
        ("Days", ">u2"),
        ("Milliseconds", ">u4"),
        ("quality", "V3"),
        ("data", "u1", size * 5 // 4),
    ]
    lines = np.zeros((height, len(channels)), record)
    _set_time(lines, start, (9.2 + 0.2 * (south + np.arange(height)))[:, None])
    for index, (number, um) in enumerate(channels.items()):
        band = CALIB[324][CHANNEL_NAMES[number]]
        effective_k = _kelvin_or_space(sky, lonlat, um) * band["ALPHA"] + band["BETA"]
        counts = (radiance(effective_k, band["VC"]) / 0.1).round().astype(int)
        ten_bits = counts[..., None] >> np.arange(9, -1, -1) & 1
        lines["data"][:, index] = np.packbits(ten_bits.reshape(height, -1), axis=1)
    signature = seviri_l1b_native.ASCII_STARTSWITH
    content = signature + header.tobytes()[len(signature) :] + lines.tobytes() + trailer.tobytes()
    end = start + pd.Timedelta(seconds=763)
    (path := folder / f"MSG4-SEVI-MSG15-0100-NA-{end:%Y%m%d%H%M%S}.123000000Z-NA.nat").write_bytes(content)
    return [path]


def _kelvin_or_space(sky, lonlat, um):
    return np.where(np.isfinite(lonlat[0]), sky.kelvin(*np.nan_to_num(lonlat, posinf=0), um), 100)


def _set_time(field, start, after_start_s):
    field["Days"] = (start - pd.Timestamp("1958-01-01")).days
    field["Milliseconds"] = ((start - start.floor("D")).seconds + after_start_s) * 1000


def fci_name(start, chunk):
    begun, ended = (f"{start + pd.Timedelta(seconds=14 * (chunk + extra)):%Y%m%d%H%M%S}" for extra in (0, 1))
    return (
        f"W_XX-EUMETSAT-Darmstadt,IMG+SAT,MTI1+FCI-1C-RRAD-FDHSI-FD--CHK-{'BODY' if chunk <= 40 else 'TRAIL'}---NC4E_"
        f"C_EUMT_{start + pd.Timedelta(minutes=12):%Y%m%d%H%M%S}_IDPFI_OPE_{begun}_{ended}_N__O_"
        f"{start.hour * 6 + start.minute // 10 + 1:04d}_{chunk:04d}.nc"
    )


def write_fci(folder, start=START, chunks=None, sky=FCI_SKY, near=np.s_[:, 3020:3140]):
    """Neighbouring chunks of the forty in a disk, each with its rows, as wide as the disk and compressed as EUMETSAT's
    are. Only the columns `near` the contrail have values, and one pixel is flagged as missing."""
    step, edge = 5.58871526031607e-05, 0.155617776423501
    infrared = {"wv_63": 6.3, "ir_87": 8.7, "ir_105": 10.5, "ir_123": 12.3, "ir_133": 13.3}
    others = ["vis_04", "vis_05", "vis_06", "vis_08", "vis_09", "nir_13", "nir_16", "nir_22", "ir_38", "wv_73", "ir_97"]
    chunks = chunks or {35: np.arange(4889, 4937), 36: np.arange(4937, 4985)}
    for chunk, rows in chunks.items():
        columns = np.arange(1, 5569)
        lonlat = geostationary(0, "y", 35786400.0)(columns[near[1]] * step - edge, rows * step - edge)
        with h5netcdf.File(folder / fci_name(start, chunk), "w") as file:
            _fci_frame(file)
            for channel in (*infrared, *others):
                um, finer = infrared.get(channel, 10), 2 if channel[0] in "vn" else 1
                group = file.create_group(f"data/{channel}/measured")
                group.dimensions = {"y": len(rows), "x": len(columns)}
                constants = {"coefficient_wavenumber": 1e4 / um, "coefficient_a": 1, "coefficient_b": 0}
                for key, value in (constants | {"constant_c1": C1, "constant_c2": C2}).items():
                    _put(group, f"radiance_to_bt_conversion_{key}", np.float32(value))
                _put(group, "radiance_unit_conversion_coefficient", np.float32(1))
                _put(group, "channel_effective_solar_irradiance", np.float32(1))
                _put(group, "start_position_row", np.uint16((rows[0] - 1) * finer + 1))
                _put(group, "end_position_row", np.uint16(rows[-1] * finer))
                _put(group, "x", columns.astype("u2"), ("x",), scale_factor=-step, add_offset=edge)
                _put(group, "y", rows.astype("u2"), ("y",), scale_factor=step, add_offset=-edge)
                counts, flags = np.full((len(rows), 5568), 65535, "u2"), np.zeros((len(rows), 5568), "u1")
                if channel in infrared:
                    counts[near] = (radiance(_kelvin_or_space(sky, lonlat, um), 1e4 / um) / 0.03).round()
                counts[5, 3030], flags[5, 3030] = 4000, 1
                packing = {"scale_factor": np.float32(0.03), "add_offset": np.float32(0), "valid_range": [0, 4095]}
                described = {"units": "mW", "long_name": "radiance", "ancillary_variables": "pixel_quality"}
                warm = {"warm_scale_factor": 1.0, "warm_add_offset": 0.0}
                _put(group, "effective_radiance", counts, ("y", "x"), **packing, **described, **warm)
                _put(group, "pixel_quality", flags, ("y", "x"))
                _put(group, "index_map", flags, ("y", "x"))
    return [folder / fci_name(start, chunk) for chunk in chunks]


def _fci_frame(file):
    file.attrs["platform"] = "MTI1"
    file.dimensions = {"index": 1}
    projection = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563, "sweep_angle_axis": "y"}
    place = {"perspective_point_height": 35786400.0, "longitude_of_projection_origin": 0.0}
    _put(file, "data/mtg_geos_projection", np.int32(0), **projection, **place)
    celestial = ("earth_sun_distance", "subsolar_latitude", "subsolar_longitude", "sun_satellite_distance")
    zeros = ["index", "time", "data/swath_direction", "data/swath_number", "state/platform/subsatellite_latitude"]
    values = dict.fromkeys([*zeros, *(f"state/celestial/{name}" for name in celestial)], 0.0)
    values |= {"state/platform/subsatellite_longitude": -0.3, "state/platform/platform_altitude": 35786400.0}
    for name, value in values.items():
        _put(file, name, np.array([value]), ("index",))


def _put(group, name, values, dimensions=(), **attributes):
    compression = {"chunks": values.shape, **hdf5plugin.FciDecomp()} if values.ndim == 2 else {}
    group.create_variable(name, dimensions, values.dtype, data=values, **compression).attrs.update(attributes)
