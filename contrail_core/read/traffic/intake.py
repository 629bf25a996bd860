"""Take in one table after another: keep the airborne positions that are wanted, and note what all of them cover."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.read.tables import read_batches
from contrail_core.read.tables.headers import header_key
from contrail_core.read.tables.reading import Source
from contrail_core.read.traffic.altitudes import altitudes_of, metres_per_unit
from contrail_core.read.traffic.formats import traffic_form
from contrail_core.read.traffic.identity import Identities, lend_callsigns
from contrail_core.read.traffic.losses import Losses
from contrail_core.read.traffic.own_columns import OwnColumns
from contrail_core.read.traffic.positions import (
    POSITION,
    SLOWEST_PROGRESS_M_S,
    Names,
    by_aircraft,
    count_frozen,
    keep,
    sample_steps,
    thin,
)

_BEFORE_ADSB = np.datetime64("1990-01-01")
_LONGEST_LINGER_S = 600  # OpenSky repeats a position for up to 300 s
_CRUISE_SPEED_KM_S = 0.25
_RUNWAY_M = 1_000  # a take-off or a landing is as fast as flight for this far
_FEW = 0.03
_OPENSKY_HEADERS = {"baroaltitude", "baroaltitudem", "lastposupdate", "lastcontact", "timeposition", "lastposition"}


@dataclass
class TrafficExtent:
    """What the files hold, before any filter."""

    rows: int = 0
    minutes: set[int] = field(default_factory=set)
    times: list[np.datetime64] = field(default_factory=list)
    lons: list[float] = field(default_factory=list)
    lats: list[float] = field(default_factory=list)
    max_altitude_m: float = np.nan
    simulated: bool = False
    is_opensky: bool = False

    def add_table(self, table: pd.DataFrame) -> None:
        simulated, headers = table.attrs.get("simulated", False), map(header_key, table.attrs["all_headers"])
        self.rows, self.simulated = self.rows + len(table), self.simulated or simulated
        self.is_opensky |= not (simulated or _OPENSKY_HEADERS.isdisjoint(headers))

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
    coverage: TrafficExtent = field(default_factory=TrafficExtent)
    identities: Identities = field(default_factory=Identities)
    own_columns: OwnColumns = field(default_factory=OwnColumns)
    losses: Losses = field(default_factory=Losses)
    parts: list[np.ndarray] = field(default_factory=list)
    units: dict[str, set[float]] = field(default_factory=dict)
    """For each header of altitudes, the metres per unit that files have shown."""
    without_unit: list[tuple[str, str, list[np.ndarray]]] = field(default_factory=list)
    heard: set[int] = field(default_factory=set)
    placed: set[int] = field(default_factory=set)
    has_margin: bool = False
    """Whether positions beyond the window and the box were kept, to place the waypoints just inside them."""

    def add(self, member: Source) -> None:
        """Read one table into `parts`: thinned positions, with altitudes in metres."""
        batches: dict[tuple[str, str], list[np.ndarray]] = {}
        highest: dict[tuple[str, str], float] = {}
        settings = self.settings
        for table in read_batches(member, traffic_form(), settings.tables, self.ledger, settings.limits):
            self.coverage.add_table(table)
            if not len(table):
                continue
            for key, top, positions in self._select(member, table):
                highest[key] = np.fmax(highest.get(key, np.nan), top)
                batches.setdefault(key, []).append(positions)
        for key in list(batches):
            parts = []
            for block in by_aircraft(batches.pop(key), self.names):
                self.losses.add("frozen", count_frozen(block), len(block))
                parts.append(thin(block, settings.traffic, self.ledger, by_place=True))
            if np.isnan(factor := metres_per_unit(parts, *key, settings.traffic, self.ledger)):
                self.without_unit.append((member.name, key[0], parts))
                continue
            self._take(parts, factor)
            self.units.setdefault(key[0], set()).add(factor)
            self.coverage.max_altitude_m = np.fmax(self.coverage.max_altitude_m, highest[key] * factor)

    def settle_units(self) -> None:
        """A file that shows no unit has that of the other files. It needs none if it is too low even in metres."""
        while self.without_unit:
            source, header, parts = self.without_unit.pop()
            highest = max((part["altitude"].max(initial=0) for part in parts), default=0)
            if len(shown := self.units.get(header, set())) != 1 and highest >= self.settings.traffic.min_altitude_m:
                cause = f"does not show whether {header}, which reaches {highest:,.0f}, is in metres or in feet."
                cure = f"Say --set traffic.altitude_unit=m or ft, or rename the column, as in '{header} (ft)'."
                raise InputError(source, cause, cure)
            self._take(parts, next(iter(shown)) if len(shown) == 1 else 1.0)

    def _take(self, parts: list[np.ndarray], factor: float) -> None:
        for part in parts:
            part["altitude"] *= factor
        self.parts += parts

    def tell_losses(self) -> None:
        self.losses.add("never placed", len(self.heard - self.placed), len(self.heard))
        self.losses.tell(self.settings.traffic, self.ledger)
        if share := self.losses.share("geometric"):
            (self.ledger.warn if share > _FEW else self.ledger.note)(
                f"{100 * share:.3g} % of the traffic's positions have no barometric altitude, so the geometric one "
                "stands in for it. Their flight levels may be off by a few hundred metres."
            )

    def _select(self, source: Source, table: pd.DataFrame) -> Iterator[tuple[tuple[str, str], float, np.ndarray]]:
        """For each column that gives altitudes: its header and stated unit, its largest value, and the positions."""
        reported, time = table["time"].to_numpy(), self._position_times(table)
        lon, lat = table["lon"].to_numpy(), table["lat"].to_numpy()
        on_earth = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
        placed = (time > _BEFORE_ADSB) & on_earth
        self._check_coordinates(source.name, lon, lat)
        lon = wrap_longitude(lon)
        self.coverage.add(np.fmax(reported, time)[placed], lon[placed], lat[placed])
        aircraft = self.names.aircraft.encode(self.identities.of_rows(source, table, placed, self.ledger))
        self._note_types(aircraft, table["aircraft_type"])
        heights, is_geometric = altitudes_of(source.name, table, aircraft)
        height = np.fmax.reduce(list(heights.values()))
        sample = sample_steps(aircraft, time, lon, lat, placed & ~np.isnan(height))
        window, box = self._extent(sample.longest_s if sample.is_sparse else 0)
        on_ground = table["on_ground"].to_numpy()
        filters = {
            "no time or position": placed,
            "outside the window": window is None or window.contains(time),
            "outside the region": box is None or box.contains(lon, lat),
            "on the ground": ~on_ground,
            "no altitude": ~np.isnan(height),
            "no address": aircraft != 0,
        }
        wanted = np.ones(len(table), bool)
        for reason, passes in filters.items():
            failing = (wanted & ~np.asarray(passes)).sum()
            self.ledger.drop(f"traffic: {reason}", failing)
            self.losses.add(reason, failing, wanted.sum())
            wanted &= passes
        flying = sample.after[sample.metres > SLOWEST_PROGRESS_M_S * sample.seconds + _RUNWAY_M]
        self.losses.add("flying on the ground", on_ground[flying].sum(), len(flying))
        self.losses.add("no time", (on_earth & ~placed).sum(), on_earth.sum())
        self.losses.add("geometric", (is_geometric & wanted).sum(), wanted.sum())
        self.heard.update(pd.unique(aircraft[~on_ground & ~np.isnan(height)]).tolist())
        self.placed.update(pd.unique(aircraft[on_earth]).tolist())

        positions = np.zeros(wanted.sum(), POSITION)
        positions["time_ms"] = (time[wanted].view("i8") + 500_000) // 1_000_000
        positions["lon"], positions["lat"], positions["aircraft"] = lon[wanted], lat[wanted], aircraft[wanted]
        positions["altitude"] = np.clip(height[wanted], -1e6, 1e6)
        callsigns = self.names.callsigns.encode(table["callsign"])
        positions["callsign"] = lend_callsigns(callsigns, aircraft, time, placed)[wanted]
        positions["own_values"] = self.own_columns.encode(table, wanted, sample)
        after_s = (reported[wanted] - time[wanted]) / np.timedelta64(1, "s")
        positions["reported_after_s"] = np.clip(np.nan_to_num(after_s), 0, _LONGEST_LINGER_S)
        for key, values in heights.items():
            yield key, np.fmax.reduce(values), keep(positions, ~np.isnan(values[wanted]))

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
