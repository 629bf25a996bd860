"""What flying can be grouped and chosen by."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.read.tables.headers import words

_LEVELS_APART = 10  # cruise levels lie 1,000 ft apart
_NS_AN_HOUR = 3_600 * 10**9
_CELLS_A_ROW = 1 << 20


class StretchKey(NamedTuple):
    """A key that changes along a flight. Millions of stretches get a whole number, and only the groups get a label."""

    columns: tuple[str, ...]
    number: Callable[[pd.DataFrame], np.ndarray]
    label: Callable[[int], Any] = int

    def labels(self, numbers: np.ndarray) -> pd.Categorical:
        codes, distinct = pd.factorize(numbers)
        return pd.Categorical([self.label(int(number)) for number in distinct]).take(codes)


def stretch_keys(cell_deg: float) -> dict[str, StretchKey]:
    def nanoseconds(stretches: pd.DataFrame) -> np.ndarray:
        return stretches["time"].to_numpy("datetime64[ns]").view("i8")

    def local_hour(stretches: pd.DataFrame) -> np.ndarray:
        return np.floor(nanoseconds(stretches) / _NS_AN_HOUR + stretches["longitude"].to_numpy() / 15).astype(int) % 24

    def level(stretches: pd.DataFrame) -> np.ndarray:
        return (stretches["flight_level"].to_numpy().astype(int) + _LEVELS_APART // 2) // _LEVELS_APART * _LEVELS_APART

    def day(stretches: pd.DataFrame) -> np.ndarray:
        return nanoseconds(stretches) // (24 * _NS_AN_HOUR)

    def cell(stretches: pd.DataFrame) -> np.ndarray:
        row, column = (
            np.floor(stretches[name].to_numpy() / cell_deg).astype(int) for name in ("latitude", "longitude")
        )
        return row * _CELLS_A_ROW + column + _CELLS_A_ROW // 2

    def corner(number: int) -> str:
        row, column = divmod(number, _CELLS_A_ROW)
        return name_cell((column - _CELLS_A_ROW // 2) * cell_deg, row * cell_deg)

    return {
        "flight_level": StretchKey(("flight_level",), level),
        "hour": StretchKey(("time",), lambda stretches: nanoseconds(stretches) // _NS_AN_HOUR % 24),
        "local_hour": StretchKey(("time", "longitude"), local_hour),
        "day": StretchKey(("time",), day, lambda number: str(np.datetime64(number, "D"))),
        "month": StretchKey(("time",), day, lambda number: str(np.datetime64(number, "D"))[:7]),
        "cell": StretchKey(("longitude", "latitude"), cell, corner),
        "at_edge": StretchKey(("frames_watched",), lambda stretches: stretches["frames_watched"].to_numpy() == 0, bool),
    }


def name_cell(west: float, south: float) -> str:
    """By its south-western corner, as in 35N85W."""
    return f"{abs(south):g}{'S' if south < 0 else 'N'}{abs(west):g}{'W' if west < 0 else 'E'}"


def cell_corners(names: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `name_cell`."""
    south, hemisphere, west, side = names.astype("str").str.extract(r"(.+)([NS])(.+)([EW])").to_numpy().T
    return west.astype(float) * np.where(side == "W", -1, 1), south.astype(float) * np.where(hemisphere == "S", -1, 1)


def find_key(asked: str, known: list[str]) -> str:
    """The key of that name, whatever its case and punctuation."""
    if asked in known:
        return asked
    for name in known:
        if words(asked) and "".join(words(asked)) == "".join(words(name)):
            return name
    cause = f"is not known. The nearest are: {nearest(asked, known, 3)}."
    raise InputError(
        f"key {asked!r}", cause, f"Choose from {', '.join(known)}, or join a table of flights that has it."
    )


def nearest(asked: str, known: Iterable[str], count: int = 5) -> str:
    spelt = {name.casefold(): name for name in known if name}
    close = difflib.get_close_matches(asked.casefold(), spelt, count, cutoff=0)
    return ", ".join(spelt[name] for name in close) or "none"


def comparable(value: Any) -> str:
    """The same for 350, 350.0 and "350", and whatever the case. Empty for a missing value."""
    text = "" if pd.isna(value) else str(value).strip().casefold()
    return text.removesuffix(".0") if text.lstrip("-").replace(".", "", 1).isdigit() else text


class Conditions:
    """The values that some keys must have. It remembers those that it meets, in order to refuse one that never came."""

    def __init__(self, where: Mapping[str, Any], known: list[str]) -> None:
        """`where` has a value or a list of them for each key, which must be among the `known`."""
        self.wanted: dict[str, list[Any]] = {}
        for key, values in where.items():
            listed = values if pd.api.types.is_list_like(values) else [values]
            self.wanted.setdefault(find_key(key, known), []).extend(listed)
        self._met: dict[str, set[str]] = {key: set() for key in self.wanted}

    def choose(self, keys: Mapping[str, pd.Categorical], size: int) -> np.ndarray:
        """Which of `size` rows have the wanted values."""
        chosen = np.ones(size, bool)
        for name, wanted in self.wanted.items():
            values = [*map(str, keys[name].categories), ""]  # a missing value has the code -1
            self._met[name].update(values)
            chosen &= np.isin(list(map(comparable, values)), list(map(comparable, wanted)))[keys[name].codes]
        return chosen

    def check_met(self) -> None:
        for name, wanted in self.wanted.items():
            met = set(map(comparable, self._met[name]))
            for value in wanted:
                if comparable(value) not in met:
                    cause = f"fits no flying on these days. The nearest are: {nearest(str(value), self._met[name])}."
                    raise InputError(f"{name}={value}", cause, f"Summarise by {name} to see all its values.")
