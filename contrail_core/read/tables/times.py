"""Times as people and programs write them, into UTC."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from contrail_core.base.errors import InputError
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.tables import TablesSettings
from contrail_core.read.tables.headers import words
from contrail_core.read.tables.numbers import cast_plain

_EARLIEST, _LATEST = np.datetime64("1900-01-01"), np.datetime64("2200-01-01")
_SPREADSHEET_DAYS = (36_526, 73_051)  # the years 2000 to 2099, in days since 1899-12-30
_SPREADSHEET_DAY_OF_1970 = 25_569
# Names that stand for several zones (CST, IST, BST) are left out.
_ZONE_HOURS = {
    **dict.fromkeys(("", "Z", "UT", "UTC", "GMT", "WET"), 0),
    **{"WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11},
    **{"EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_ZONE = r"\s*\(?(?P<name>[A-Z]{0,4})\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?"
_CLOCK_AND_ZONE = rf"^(?P<local>.*?(?:\d:\d\d(?::\d\d)?|\d{{8}}T\d{{4,6}})(?:\.\d+)?(?:\s*[AP]M)?){_ZONE}$"
_YEAR_LAST = r"^(\d\d?)([./-]) ?(\d\d?)[./-] ?(\d{4}|\d\d)\b,?(.*)$"
_MONTH_NAME = "JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC"


@dataclass
class TimeParser:
    """Reads one column, and remembers from block to block whether its dates put the day first."""

    source: str
    header: str
    remark: str
    settings: TablesSettings
    ledger: Ledger
    day_first: bool | None = None

    def parse(self, cells: pa.Array) -> np.ndarray:
        """NaT where a cell is no time."""
        if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
            zone = getattr(cells.type, "tz", None)
            times = _in_range(cells.cast(pa.timestamp("us", zone), safe=False).to_numpy(zero_copy_only=False))
            return times if zone else self._from_local(times)
        if not pa.types.is_string(cells.type):
            numbers = cast_plain(cells)
            return self._from_numbers(np.full(len(cells), np.nan) if numbers is None else numbers)
        coded = cells.dictionary_encode()
        times = np.append(self._from_text(coded.dictionary), np.datetime64("NaT", "ns"))
        return times[coded.indices.fill_null(-1).to_numpy()]

    def _from_numbers(self, numbers: np.ndarray) -> np.ndarray:
        """Seconds, milliseconds, microseconds and nanoseconds since 1970 each have their own range of sizes."""
        sizes = [(numbers >= 3e8 * 1000**power) & (numbers < 5e9 * 1000**power) for power in range(4)]
        microseconds = numbers * np.select(sizes, [1e6, 1e3, 1, 1e-3], np.nan)
        times = _in_range(np.where(numbers == 0, 0, microseconds).round().astype("datetime64[us]"))
        days = (numbers >= _SPREADSHEET_DAYS[0]) & (numbers < _SPREADSHEET_DAYS[1])
        # Seconds of the day are as large, but whole.
        has_fractions = days.any() and np.ptp(numbers[days]) < 400 and (numbers[days] % 1).any()
        if days.any() and (has_fractions or {"date", "day"} & set(words(self.header))) and self.remark != "s":
            self.ledger.note(f"{self.source}: {self.header} is read as a spreadsheet's days since 1899-12-30.")
            seconds = np.round((numbers[days] - _SPREADSHEET_DAY_OF_1970) * 86_400)
            times[days] = self._from_local(seconds.astype("datetime64[s]").astype("datetime64[ns]"))
        for digits, layout in ((12, "%Y%m%d%H%M"), (14, "%Y%m%d%H%M%S")):
            compact = (numbers >= 1.99 * 10 ** (digits - 1)) & (numbers < 2.1 * 10 ** (digits - 1))
            if compact.any():
                spelled = pd.to_datetime(numbers[compact].astype("int64").astype(str), format=layout, errors="coerce")
                times[compact] = self._from_local(_in_range(spelled.to_numpy()))
        return times

    def _from_text(self, cells: pa.Array) -> np.ndarray:
        if (numbers := cast_plain(cells)) is not None:
            return self._from_numbers(numbers)
        for zone in ("UTC", None):
            try:
                return self.parse(cells.cast(pa.timestamp("ns", zone)))
            except pa.ArrowInvalid:
                continue
        text = _tidy(pd.Series(cells.to_pylist(), dtype="str"))
        parts = text.str.extract(_CLOCK_AND_ZONE)
        times = _parse_local(self._put_year_first(parts["local"].fillna(text)))
        zoned = (parts["name"].fillna("") != "") | parts["sign"].notna()
        times[zoned] -= _offsets(parts[zoned])
        times[~zoned] = self._from_local(times[~zoned])
        grouped = text.str.fullmatch(r"\d{1,3}([,. ']\d{3}){3,}")
        digits = text.where(~grouped, text.str.replace(r"\D", "", regex=True))
        numbers = pd.to_numeric(digits, errors="coerce").to_numpy(float)
        return np.where(np.isnan(numbers), times, self._from_numbers(numbers))

    def _put_year_first(self, text: pd.Series) -> pd.Series:
        parts = text.str.extract(_YEAR_LAST).dropna()
        if parts.empty:
            return text
        first, mark, second, year, rest = (parts[n] for n in range(5))
        day, month = (first, second) if self._is_day_first(first, second, mark, text) else (second, first)
        year = year.str.rjust(3, "0").str.rjust(4, "2")
        return (year + "-" + month + "-" + day + rest).reindex(text.index).fillna(text)

    def _is_day_first(self, first: pd.Series, second: pd.Series, mark: pd.Series, text: pd.Series) -> bool:
        if self.settings.date_order:
            return self.settings.date_order == "day-first"
        if self.day_first is None:
            first, second = first.astype(int), second.astype(int)
            if (first > 12).any() or (second > 12).any():
                self.day_first = bool((first > 12).sum() > (second > 12).sum())
            elif (mark == ".").all():
                self.day_first = True
            elif (first != second).any():
                example = text[(first != second).idxmax()]
                cause = f"{example!r} in the column {self.header} may have the day or the month first."
                cure = "Say which: --set tables.date_order=day-first or --set tables.date_order=month-first."
                raise InputError(self.source, cause, cure)
        return bool(self.day_first)

    def _from_local(self, times: np.ndarray) -> np.ndarray:
        """Times without an offset are in the zone of the header, else of the settings, else in UTC."""
        if np.isnat(times).all():
            return times
        for word in re.findall(r"(?<![A-Z/])[A-Z]{1,4}(?:\s*[+-][\d:]+)?(?![A-Z/])|[+-][\d:]+", self.remark.upper()):
            offset = _offsets(pd.Series([word]).str.extract(f"^{_ZONE}$"))
            if not np.isnat(offset[0]):
                return times - offset[0]
        cure = "Write the times with their offset, or name the zone, as in --set tables.time_zone=Europe/Paris."
        if not self.settings.time_zone:
            if re.search(r"(?i:local|\blt\b|[a-z]{4}/[a-z]{4})|\b[A-Z]{1,3}[SD]T\b", self.remark):
                raise InputError(self.source, f"the column {self.header} is in a zone that is not known.", cure)
            return times
        zoned = pd.DatetimeIndex(times).tz_localize(self.settings.time_zone, ambiguous="NaT", nonexistent="NaT")
        if (unclear := zoned.isna() & ~np.isnat(times)).any():
            cause = f"{pd.Timestamp(times[unclear][0])} falls in the hour in which the clocks change."
            raise InputError(self.source, cause, "Write the times with their offset, or in UTC.")
        return zoned.tz_convert(None).to_numpy("datetime64[ns]", copy=True)


def _tidy(text: pd.Series) -> pd.Series:
    text = text.str.upper().str.replace("[\u00a0\u202f]", " ", regex=True).str.replace("\u2212", "-")
    with_point = text.str.replace(r"(\d),(\d+)(Z|[+-][\d:]+|E\+?\d+)?$", r"\1.\2\3", regex=True)
    text = with_point.where(text.str.count(",") == 1, text)
    text = text.str.replace(r"^(\d{4})[/.:](\d\d?)[/.:](\d\d?)", r"\1-\2-\3", regex=True)
    return text.str.replace(r"([AP])\.M\.", r"\1M", regex=True).str.replace("_", " ")


def _parse_local(text: pd.Series) -> np.ndarray:
    # Anything less than a whole date would be completed from today's, and an unread zone would be ignored.
    iso = text.str.fullmatch(r"(\d{4}-\d\d?-\d\d?|\d{8})([T ]+[\d:.]+( ?[AP]M)?)?")
    fields = text.str.count(r"\d+") - text.str.count(r":|\d\.\d")
    named = text.str.contains(_MONTH_NAME) & (fields >= 2 + text.str.contains(":"))
    times = _in_range(pd.to_datetime(text.where(iso), format="ISO8601", errors="coerce").to_numpy())
    # dateutil would swap the fields of 2024-13-01 to make them fit.
    rest = (iso | named) & np.isnat(times) & ~text.str.match(r"\d{4}-(1[3-9]|[2-9]\d)")
    with warnings.catch_warnings(action="ignore"):
        spelled = pd.to_datetime(text[rest], format="mixed", errors="coerce", utc=True)
    times[rest] = _in_range(spelled.dt.tz_convert(None).to_numpy())
    return times


def _offsets(parts: pd.DataFrame) -> np.ndarray:
    stated = parts["hours"].astype(float).fillna(0) * 60 + parts["minutes"].astype(float).fillna(0)
    minutes = parts["name"].map(_ZONE_HOURS).astype(float) * 60 + stated * np.where(parts["sign"] == "-", -1, 1)
    return pd.to_timedelta(minutes, unit="min").to_numpy("timedelta64[ns]")


def _in_range(times: np.ndarray) -> np.ndarray:
    return np.where((times >= _EARLIEST) & (times < _LATEST), times, np.datetime64("NaT")).astype("datetime64[ns]")
