"""Recognise satellite files by name, from the descriptions that come with satpy's readers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import translate
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import trollsift
import yaml

from contrail_core.base.frame import Band
from contrail_core.read.imagery.channels import nearest_channels
from contrail_core.read.paths import file_name

# Tried first, and in this order where one scan comes in two formats.
USUAL_READERS = ("abi_l1b", "abi_l2_nc", "ahi_hsd", "seviri_l1b_native", "fci_l1c_nc", "modis_l1b", "viirs_l1b")


@dataclass(frozen=True, eq=False)
class SatpyFormat:
    """What one satpy reader can read."""

    reader: str
    config_path: Path
    patterns: list[tuple[str, str, re.Pattern[str]]]  # file type, pattern, and the pattern as a quick first test
    wavelengths_um: dict[str, float]  # infrared channels
    file_types: dict[str, set[str]]  # of each of those channels
    companions: set[str]  # file types with positions or headers

    @property
    def channels(self) -> dict[Band, str]:
        return nearest_channels(self.wavelengths_um)


@dataclass(frozen=True, eq=False)
class NamedFile:
    path: str
    product: SatpyFormat
    file_type: str
    fields: dict[str, Any]  # parsed from the name

    @property
    def channels(self) -> set[str]:
        return {name for name, types in self.product.file_types.items() if self.file_type in types}


def recognise(path: str, usual_only: bool = False) -> NamedFile | None:
    """The reader that takes this name, among those with both window channels. Opens no file."""
    name = file_name(path)
    others = [] if usual_only else sorted(config.stem for config in _config_folder().glob("*.yaml"))
    for product in map(load_product, dict.fromkeys([*USUAL_READERS, *others])):
        if not {Band.WINDOW, Band.DIRTY_WINDOW} <= product.channels.keys():
            continue
        for file_type, pattern, quick_test in product.patterns:
            if quick_test.match(name) and trollsift.validate(pattern, name):
                return NamedFile(path, product, file_type, trollsift.parse(pattern, name))
    return None


def companions_beside(file: NamedFile) -> list[str]:
    """The files in its folder that hold its scan's headers or positions."""
    product, folder, start = file.product, Path(file.path).parent, {"start_time": file.fields.get("start_time")}
    patterns = [pattern for file_type, pattern, _ in product.patterns if file_type in product.companions]
    found = (
        path for pattern in patterns if start["start_time"] for path in folder.glob(trollsift.globify(pattern, start))
    )
    return sorted(set(map(str, found)))


@cache
def load_product(reader: str) -> SatpyFormat:
    """Read as plain text, since satpy's own loader imports the reader and all that it depends on."""
    config_path = _config_folder() / f"{reader}.yaml"
    config = yaml.load(config_path.read_text("utf-8"), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
    datasets = [entry | {"name": str(entry.get("name", key))} for key, entry in (config.get("datasets") or {}).items()]
    channels = {entry["name"]: entry for entry in datasets if _is_narrow_infrared(entry.get("wavelength"))}
    file_types = config.get("file_types", {})
    companions = {required for entry in file_types.values() for required in entry.get("requires", [])}
    positions = {name for entry in channels.values() for name in entry.get("coordinates", [])}
    companions |= {name for entry in datasets if entry["name"] in positions for name in _file_types(entry)}
    patterns = [
        (file_type, pattern, re.compile(translate(re.sub(r"\{.*?\}", "*", pattern))))
        for file_type, entry in (file_types.items() if channels else ())
        for pattern in entry["file_patterns"]
    ]
    wavelengths_um = {name: float(entry["wavelength"][1]) for name, entry in channels.items()}
    types = {name: set(_file_types(entry)) for name, entry in channels.items()}
    return SatpyFormat(reader, config_path, patterns, wavelengths_um, types, companions)


def _config_folder() -> Path:
    spec = find_spec("satpy")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("satpy is not installed", name="satpy")
    return Path(spec.origin).parent / "etc" / "readers"


def _is_narrow_infrared(wavelength: Any) -> bool:
    """Leaves out a channel that spans both windows, such as I5 of VIIRS."""
    if not isinstance(wavelength, list):
        return False
    shortest, centre, longest = map(float, wavelength[:3])
    return centre > 3 and not (shortest < 10.6 and longest >= 12)


def _file_types(entry: dict[str, Any]) -> Iterator[str]:
    """A dataset names its file types directly, or for each resolution."""
    for key, value in entry.items():
        if key == "file_type":
            yield from [value] if isinstance(value, str) else value
        elif isinstance(value, dict):
            yield from _file_types(value)
