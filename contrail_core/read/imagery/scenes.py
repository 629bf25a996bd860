"""Take a satpy Scene for the CF dataset that it would be saved as."""

from typing import Any

import xarray as xr

from contrail_core.base.errors import InputError
from contrail_core.read.imagery.channels import nearest_channels
from contrail_core.read.imagery.satpy_files import quiet_satpy


def as_dataset(source: str, given: Any) -> xr.Dataset:
    """Nothing is computed, and a Scene is not changed. One with nothing loaded gives the channels of its files."""
    if isinstance(given, xr.Dataset):
        return given
    if isinstance(given, xr.DataArray):
        return given.to_dataset(name=given.name or "image")
    if not hasattr(given, "available_dataset_ids"):
        raise InputError(source, "is not imagery.", "Give paths, an xarray Dataset or a satpy Scene.")
    with quiet_satpy():
        scene = given.copy()
        if not scene.keys():
            scene._readers = scene._dependency_tree.readers = given._readers  # a copy comes without them
            offered = {key["name"]: key.get("wavelength") for key in scene.available_dataset_ids()}
            centres_um = {name: wavelength.central for name, wavelength in offered.items() if wavelength}
            scene.load(list(nearest_channels(centres_um).values()))
        thermal = [key for key in scene.keys() if scene[key].attrs.get("units") == "K"]  # noqa: SIM118
        if not thermal:
            cure = "Load its infrared channels as brightness temperatures, or give it with nothing loaded."
            raise InputError(source, "holds no brightness temperatures.", cure)
        if len({scene[key].attrs.get("area") for key in thermal}) > 1:
            raise InputError(source, "has channels on different grids.", 'Give scene.resample(resampler="native").')
        return scene.copy(thermal).to_xarray(include_lonlats=False)
