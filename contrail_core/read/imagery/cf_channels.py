"""Find the infrared channels of a CF dataset, wherever it keeps their wavelengths."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.read.imagery.names import USUAL_READERS, load_product

_TEMPERATURE_NAMES = ("toa_brightness_temperature", "brightness_temperature")
_WAVELENGTH_ATTRIBUTES = ("wavelength", "central_wavelength", "center_wavelength", "band_wavelength")
_ABI_NAME = re.compile(r"(CMI|Rad)(?:_(C\d\d))?")
_METEOSAT_NAME = re.compile(r"(ir|wv)_\d{2,3}", re.IGNORECASE)
PLANCK_NAMES = ("planck_fk1", "planck_fk2", "planck_bc1", "planck_bc2")
TO_KELVIN = {"k": 0.0, "kelvin": 0.0, "degk": 0.0, "degc": 273.15, "celsius": 273.15, "degree_celsius": 273.15}


@dataclass(frozen=True, eq=False)
class CfChannel:
    """One channel of a dataset, not yet loaded."""

    name: str
    wavelength_um: float | None
    values: xr.DataArray  # brightness temperatures, or ABI's radiances
    flags: xr.DataArray | None  # ABI's data quality flags


def find_channels(dataset: xr.Dataset) -> list[CfChannel]:
    """Channels may be variables of their own, or lie along an axis of wavelengths."""
    variables = [variable for variable in dataset.data_vars.values() if _is_thermal(dataset, variable)]
    return [channel for variable in variables for channel in _channels_in(dataset, variable, len(variables) == 1)]


def wavelengths_of(channels: Iterable[CfChannel]) -> dict[str, float]:
    return {channel.name: channel.wavelength_um for channel in channels if channel.wavelength_um}


def require_wavelengths(source: str, channels: Iterable[CfChannel]) -> dict[str, float]:
    if not (wavelengths_um := wavelengths_of(channels)):
        raise InputError(source, "names no wavelengths.", "Give each channel the attribute `wavelength`, in µm.")
    return wavelengths_um


def distinct_name(name: str, wavelength_um: float, known_um: Mapping[str, float]) -> str:
    """Files of one channel each may all give it the same name."""
    return name if known_um.get(name, wavelength_um) == wavelength_um else f"{name} at {wavelength_um:g}"


def inverse_planck(radiance: np.ndarray, fk1: float, fk2: float, bc1: float, bc2: float) -> np.ndarray:
    """Kelvin, with the coefficients that each level 1b file of ABI carries."""
    with np.errstate(all="ignore"):
        return (fk2 / np.log(fk1 / radiance + 1) - bc1) / bc2


def is_radiance(dataset: xr.Dataset, variable: xr.DataArray) -> bool:
    return variable.name == "Rad" and all(name in dataset for name in PLANCK_NAMES)


def _is_thermal(dataset: xr.Dataset, variable: xr.DataArray) -> bool:
    in_degrees = str(variable.attrs.get("units")).lower() in TO_KELVIN
    name = str(variable.name)
    is_channel = (
        _ABI_NAME.fullmatch(name) or _METEOSAT_NAME.fullmatch(name) or variable.attrs.keys() & _WAVELENGTH_ATTRIBUTES
    )
    return variable.ndim >= 2 and bool(
        variable.attrs.get("standard_name") in _TEMPERATURE_NAMES
        or (in_degrees and is_channel)
        or is_radiance(dataset, variable)
    )


def _channels_in(dataset: xr.Dataset, variable: xr.DataArray, alone: bool) -> Iterator[CfChannel]:
    name = str(variable.name)
    wavelengths = _wavelength_variable(dataset, variable, alone)
    if wavelengths is not None and wavelengths.ndim == 1 and (axis := wavelengths.dims[0]) in variable.dims:
        for index, label in enumerate(variable[axis].to_numpy()):
            yield CfChannel(f"{name} {label}", _micrometres(wavelengths[index]), variable.isel({axis: index}), None)
        return
    stated = next((variable.attrs[key] for key in _WAVELENGTH_ATTRIBUTES if key in variable.attrs), wavelengths)
    flags, sensor = None, str(variable.attrs.get("sensor", dataset.attrs.get("sensor", ""))).lower()
    if abi := _ABI_NAME.fullmatch(name):
        flags, sensor = dataset.get(name.replace(abi[1], "DQF")), "abi"
        name = abi[2] or _abi_band(dataset) or name
    yield CfChannel(name, _micrometres(stated) or _by_name(sensor, name), variable, flags)


def _wavelength_variable(dataset: xr.Dataset, variable: xr.DataArray, alone: bool) -> xr.DataArray | None:
    """The one that the channel names as its coordinate, or that ends like the channel's name, or the only one."""
    own = str(variable.encoding.get("coordinates", variable.attrs.get("coordinates"))).split()
    ending = "_" + str(variable.name).rpartition("_")[2]
    for name, candidate in dataset.variables.items():
        meanings = (str(name).removesuffix(ending), str(candidate.attrs.get("standard_name")))
        if not any(re.search("(?<!per_unit_)wavelength$", meaning) for meaning in meanings):
            continue
        is_one = candidate.size == 1 or (candidate.ndim <= 2 and len(np.unique(candidate)) == 1)  # joined along time
        is_axis = not is_one and candidate.ndim == 1 and candidate.dims[0] in variable.dims
        is_own = alone or str(name).endswith(ending) or [text for text in own if "wavelength" in text] == [name]
        if is_axis or (is_one and is_own):
            return dataset[name] if is_axis else dataset[name].isel(dict.fromkeys(candidate.dims, 0))
    return None


def _abi_band(dataset: xr.Dataset) -> str | None:
    if "band_id" in dataset.variables:
        return f"C{int(np.ravel(dataset['band_id'])[0]):02d}"
    original_name = re.search(r"M\d(C\d\d)_G", str(dataset.attrs.get("dataset_name")))
    return original_name[1] if original_name else None


def _by_name(sensor: str, name: str) -> float | None:
    """From satpy's description of the sensor, such as 10.8 for SEVIRI's IR_108, whose name tells the sensor too."""
    starts = ("seviri_", "fci_") if _METEOSAT_NAME.fullmatch(name) else f"{sensor}_"
    described = (load_product(reader).wavelengths_um for reader in USUAL_READERS if reader.startswith(starts))
    return next((um for channels in described for known, um in channels.items() if known.lower() == name.lower()), None)


def _micrometres(wavelength: Any) -> float | None:
    """From a number, (shortest, centre, longest), or text that starts with the centre, as satpy writes it."""
    if isinstance(wavelength, str):
        number = re.search(r"\d+\.?\d*(e-\d+)?", wavelength)
        values = np.array([number[0]] if number else [], float)
    else:
        values = np.ravel([] if wavelength is None else wavelength)[:3].astype(float)
    if not values.size or not values.min() > 0:
        return None
    centre = float(values[1] if len(values) == 3 else values.mean())
    # No thermal channel is mistaken between metres, micrometres and nanometres.
    return round(centre * (1e6 if centre < 1e-3 else 1e-3 if centre > 100 else 1), 4)
