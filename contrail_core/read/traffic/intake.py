"""Take in one table after another: keep the airborne positions that are wanted, and note what all of them cover."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.atmosphere import standard_altitude_m
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.tables import METRES, read_batches
from contrail_core.read.tables.headers import missing_columns
from contrail_core.read.tables.reading import Source
from contrail_core.read.traffic.formats import traffic_form
from contrail_core.read.traffic.identity import Identities, lend_callsigns
from contrail_core.read.traffic.losses import Losses
from contrail_core.read.traffic.own_columns import OwnColumns
from contrail_core.read.traffic.positions import POSITION, Names, by_aircraft, drop_repeats, sample_steps, thin
from contrail_core.read.traffic.units import find_unit

_BEFORE_ADSB = np.datetime64("1990-01-01")
_LONGEST_LINGER_S = 600  # OpenSky repeats a position for up to 300 s
_CRUISE_SPEED_KM_S = 0.25
_UNIT_NAMES = {"m": "metres", "ft": "feet", "hft": "hundreds of feet", "fl": "flight levels", "km": "kilometres"}


@dataclass
class Coverage:
    """What the files hold, before any filter."""

    rows: int = 0
    minutes: set[int] = field(default_factory=set)
    times: list[np.datetime64] = field(default_factory=list)
    lons: list[float] = field(default_factory=list)
    lats: list[float] = field(default_factory=list)
    max_altitude_m: float = np.nan
    simulated: bool = False

    def add(self, time: np.ndarray, lon: np.ndarray, lat: np.ndarray) -> None:
        if len(time):
            self.add_minutes(time)
            self.times += [time.min(), time.max()]
            self.lats += [lat.min(), lat.max()]
            # The extremes of each ten degrees are enough to find the narrowest box, also across the antimeridian.
            self.lons += pd.Series(lon).groupby(np.floor(lon / 10)).agg(["min", "max"]).to_numpy().ravel().tolist()

    def add_minutes(self, time: np.ndarray) -> None:
        self.minutes.update(pd.unique(time.astype("datetime64[m]").view("i8")).tolist())

    def has_hole_at(self, window: Window) -> bool:
        """Whether there are positions before the window and after it, but none in it."""
        times = self.all_times
        return times.min() < window.start and times.max() >= window.end and not window.contains(times).any()

    @property
    def all_times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.times).append(pd.to_datetime(list(self.minutes), unit="m"))

    @property
    def window(self) -> Window:
        return Window.around(self.times)

    @property
    def box(self) -> Box:
        return Box.around(*np.meshgrid(self.lons, [min(self.lats), max(self.lats)]))


@dataclass
class Intake:
    settings: Settings
    ledger: Ledger
    window: Window | None = None
    box: Box | None = None
    names: Names = field(default_factory=Names)
    coverage: Coverage = field(default_factory=Coverage)
    identities: Identities = field(default_factory=Identities)
    own_columns: OwnColumns = field(default_factory=OwnColumns)
    losses: Losses = field(default_factory=Losses)
    parts: list[np.ndarray] = field(default_factory=list)
    has_margin: bool = False
    """Whether positions beyond the window and the box were kept, to place the waypoints just inside them."""

    def add(self, member: Source) -> None:
        """Read one table into `parts`: thinned positions, with altitudes in metres."""
        batches: dict[tuple[str, str], list[np.ndarray]] = {}
        highest: dict[tuple[str, str], float] = {}
        settings = self.settings
        for table in read_batches(member, traffic_form(), settings.tables, self.ledger, settings.limits):
            self.coverage.simulated |= table.attrs.get("simulated", False)
            self.coverage.rows += len(table)
            if len(table):
                altitude = self._altitude_column(member.name, table)
                if altitude == "pressure_level_hpa":
                    table[altitude] = standard_altitude_m(table[altitude].where(table[altitude] > 0))
                    table.attrs["units"][altitude] = "hPa"
                key = table.attrs["headers"][altitude], table.attrs["units"].get(altitude, "")
                highest[key] = np.fmax(highest.get(key, np.nan), table[altitude].max())
                batches.setdefault(key, []).append(self._select(member, table, altitude))
        for key in list(batches):
            blocks = by_aircraft(batches.pop(key), self.names)
            parts = [thin(drop_repeats(block, self.ledger), settings.traffic, self.ledger) for block in blocks]
            factor = self._metres_per_unit(parts, *key)
            for part in parts:
                part["altitude"] *= factor
            self.parts += parts
            self.coverage.max_altitude_m = np.fmax(self.coverage.max_altitude_m, highest[key] * factor)

    def _altitude_column(self, source: str, table: pd.DataFrame) -> str:
        headers = table.attrs["headers"]
        if "pressure_altitude_m" in headers:
            return "pressure_altitude_m"
        if "pressure_level_hpa" in headers:
            return "pressure_level_hpa"
        if "geometric_altitude_m" not in headers:
            raise missing_columns(source, ["pressure_altitude_m"], table.attrs["all_headers"])
        self.ledger.warn(
            f"Traffic has no barometric altitude, so {headers['geometric_altitude_m']} stands in for it. "
            "The weather level may be off by several hundred metres."
        )
        return "geometric_altitude_m"

    def _select(self, source: Source, table: pd.DataFrame, altitude: str) -> np.ndarray:
        reported, time = table["time"].to_numpy(), self._position_times(table)
        lon, lat = table["lon"].to_numpy(), table["lat"].to_numpy()
        placed = (time > _BEFORE_ADSB) & (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
        self._check_coordinates(source.name, lon, lat)
        lon = wrap_longitude(lon)
        self.coverage.add(np.fmax(reported, time)[placed], lon[placed], lat[placed])
        aircraft = self.names.aircraft.encode(self.identities.of_rows(source, table, placed, self.ledger))
        self._note_types(aircraft, table["aircraft_type"])
        heights = table[altitude].to_numpy()
        sample = sample_steps(aircraft, time, lon, lat, placed & ~np.isnan(heights))
        window, box = self._extent(sample.longest_s if sample.is_sparse else 0)
        filters = {
            "no time or position": placed,
            "outside the window": window is None or window.contains(time),
            "outside the region": box is None or box.contains(lon, lat),
            "on the ground": ~table["on_ground"].to_numpy(),
            "no altitude": ~np.isnan(heights),
            "no address": aircraft != 0,
        }
        wanted = np.ones(len(table), bool)
        for reason, passes in filters.items():
            failing = (wanted & ~np.asarray(passes)).sum()
            self.ledger.drop(f"traffic: {reason}", failing)
            self.losses.add(reason, failing, wanted.sum())
            wanted &= passes
        positions = np.zeros(wanted.sum(), POSITION)
        positions["time_ms"] = (time[wanted].view("i8") + 500_000) // 1_000_000
        positions["lon"], positions["lat"], positions["aircraft"] = lon[wanted], lat[wanted], aircraft[wanted]
        positions["altitude"] = np.clip(heights[wanted], -1e6, 1e6)
        callsigns = self.names.callsigns.encode(table["callsign"])
        positions["callsign"] = lend_callsigns(callsigns, aircraft, time, placed)[wanted]
        positions["own_values"] = self.own_columns.encode(table, wanted, sample)
        after_s = (reported[wanted] - time[wanted]) / np.timedelta64(1, "s")
        positions["reported_after_s"] = np.clip(np.nan_to_num(after_s), 0, _LONGEST_LINGER_S)
        return positions

    def _extent(self, step_s: float) -> tuple[Window | None, Box | None]:
        """What is wanted, and one step around it."""
        if not (step_s := min(step_s, self.settings.traffic.max_sparse_gap_s)):
            return self.window, self.box
        self.has_margin = True
        window = self.window and self.window.widened(step_s, step_s)
        return window, self.box and self.box.widened(_CRUISE_SPEED_KM_S * step_s)

    def _position_times(self, table: pd.DataFrame) -> np.ndarray:
        """A position's own time where the table has one; else the row's."""
        reported, own = table["time"].to_numpy(), table["position_time"].to_numpy()
        lag_s = np.abs((reported - own) / np.timedelta64(1, "s"))
        if (lag_s > _LONGEST_LINGER_S).sum() > 3 * (lag_s <= _LONGEST_LINGER_S).sum():
            time, own_time = (table.attrs["headers"][name] for name in ("time", "position_time"))
            self.ledger.warn(f"In the traffic, {own_time} is far from {time} in most rows, and is ignored.")
            return reported
        return np.where(np.isnat(own), reported, own)

    @staticmethod
    def _check_coordinates(source: str, lon: np.ndarray, lat: np.ndarray) -> None:
        off_earth = (np.abs(lat) > 90) | (np.abs(lon) > 360)
        if off_earth.sum() > max(1, 0.2 * len(lat)):
            row = off_earth.argmax()
            cause = f"has positions that are not on the Earth, such as latitude {lat[row]:g}, longitude {lon[row]:g}."
            raise InputError(source, cause, "Give degrees, and check that the two columns are not swapped.")

    def _note_types(self, aircraft: np.ndarray, types: pd.Series) -> None:
        if (known := (types != "").to_numpy()).any():
            kind, names = pd.factorize(types)
            pairs, spelled = pd.unique(aircraft[known] * np.int64(len(names)) + kind[known]), names.str.upper().tolist()
            for code, number in np.column_stack(np.divmod(pairs, len(names))).tolist():
                name = spelled[number]
                self.names.types[code] = min(name, self.names.types.get(code, name))

    def _metres_per_unit(self, parts: list[np.ndarray], header: str, stated: str) -> float:
        if stated:
            self.ledger.note(f"Traffic altitudes are in {_UNIT_NAMES.get(stated, stated)}, as the file states.")
            return 1.0
        if chosen := self.settings.traffic.altitude_unit:
            self.ledger.note(f"The traffic's {header} is read as {_UNIT_NAMES[chosen]}, as the settings say.")
            return METRES[chosen]
        if not sum(map(len, parts)):
            return np.nan
        unit = find_unit(parts, header)
        text = f"The traffic's {header} is read as {_UNIT_NAMES[unit.name]}, {unit.reason}."
        if unit.certain:
            self.ledger.note(text)
        else:
            self.ledger.warn(f"{text} If it is in feet, say --set traffic.altitude_unit=ft.")
        return METRES[unit.name]
