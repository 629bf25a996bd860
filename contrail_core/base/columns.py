"""The tables that stages hand each other. They are also the store's schema and the columns of the exports."""

import hashlib
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd


class Kind(Enum):
    """A column's type, and what stands for a missing value."""

    TEXT = ("str", "")
    TIME = ("datetime64[ns]", pd.NaT)
    NUMBER = ("float64", np.nan)
    COUNT = ("int64", 0)
    FLAG = ("bool", False)
    GEOMETRY = ("object", None)

    def __init__(self, dtype: str, missing: object) -> None:
        self.dtype, self.missing = dtype, missing


class Field(NamedTuple):
    kind: Kind
    meaning: str
    units: str = ""

    @property
    def attributes(self) -> dict[str, str]:
        """As CF has them."""
        return {"long_name": self.meaning} | ({"units": self.units} if self.units else {})


Schema = dict[str, Field]


def _lon(meaning: str) -> Field:
    return Field(Kind.NUMBER, f"longitude of {meaning}", "degrees_east")


def _lat(meaning: str) -> Field:
    return Field(Kind.NUMBER, f"latitude of {meaning}", "degrees_north")


_FLIGHT: Schema = {
    "flight_id": Field(Kind.TEXT, "one leg of one aircraft; empty where no flight is named"),
    "icao24": Field(Kind.TEXT, "transponder address, in hexadecimal"),
    "callsign": Field(Kind.TEXT, "callsign"),
}
_AIRCRAFT: Schema = {**_FLIGHT, "aircraft_type": Field(Kind.TEXT, "ICAO type designator, where known")}
_CONFIDENCE = Field(Kind.NUMBER, "probability that the named flight is the right one", "1")
_FLIGHT_LEVEL = Field(Kind.NUMBER, "the aircraft's pressure altitude, in hundreds of feet", "100 ft")
# Their errors are shared by all contrails, so the ends of the range add up as the energies do.
_ENERGIES: Schema = {
    "energy_forcing_j": Field(Kind.NUMBER, "net energy forcing while visible; positive warms", "J"),
    "longwave_energy_j": Field(Kind.NUMBER, "its part from the heat that is held back", "J"),
    "shortwave_energy_j": Field(Kind.NUMBER, "its part from the sunlight that is reflected; negative", "J"),
    "energy_forcing_low_j": Field(Kind.NUMBER, "low end of its range, from crystal size, depth and albedo", "J"),
    "energy_forcing_high_j": Field(Kind.NUMBER, "high end of that range", "J"),
}
ENERGIES = list(_ENERGIES)
VISIBLE_ENERGIES = ["energy_forcing_j", "energy_forcing_low_j", "energy_forcing_high_j"]  # the net one, and its range
# Missing until `cocip` has run. They add up over all stretches, whatever was observed of them.
_OF_COCIP: Schema = {
    "life_energy_j": Field(Kind.NUMBER, "energy forcing over the whole life, by CoCiP held to what was seen", "J"),
    "life_energy_low_j": Field(Kind.NUMBER, "low end of the range of the whole life's energy", "J"),
    "life_energy_high_j": Field(Kind.NUMBER, "high end of the range of the whole life's energy", "J"),
    "cocip_energy_j": Field(Kind.NUMBER, "energy forcing over the whole life, by CoCiP as the weather has it", "J"),
}
OF_COCIP = list(_OF_COCIP)
LIFE_ENERGIES = OF_COCIP[:3]
COCIP_DEPTH = "cocip_optical_depth"  # of stretches alone
# These two are not stored, but worked out for each output.
TONNES: Schema = {
    "co2e_t": Field(Kind.NUMBER, "CO2 that would warm as much as the contrails", "t"),
    "co2e_low_t": Field(Kind.NUMBER, "low end of its range, with the efficacy taken as given", "t"),
    "co2e_high_t": Field(Kind.NUMBER, "high end of that range", "t"),
    "co2e_covers": Field(Kind.TEXT, "whether these cover the contrails' whole life or their visible life"),
    "co2e_horizon_years": Field(Kind.NUMBER, "the time over which the CO2 is counted", "year"),
    "co2e_efficacy": Field(Kind.NUMBER, "warming by a joule from contrails, over that by one from CO2", "1"),
}
NEATS: Schema = {
    "contrails_ef_J": Field(Kind.NUMBER, "energy forcing over the life that co2e_covers names", "J"),
    **{
        f"CO2eq_kg_{years}": Field(Kind.NUMBER, f"CO2-equivalent over {years} years, by NEATS (efficacy 0.37)", "kg")
        for years in (20, 50, 100)
    },
}

WAYPOINTS: Schema = {
    **_AIRCRAFT,
    "segment": Field(Kind.COUNT, "a run of waypoints of one flight without a long gap"),
    "time": Field(Kind.TIME, "time of the position"),
    "lon": _lon("the aircraft"),
    "lat": _lat("the aircraft"),
    "pressure_altitude_m": Field(Kind.NUMBER, "barometric altitude in the standard atmosphere", "m"),
}

FRAMES: Schema = {
    "frame_time": Field(Kind.TIME, "start of the scan"),
    "satellite_longitude": _lon("the satellite; missing for a polar orbiter"),
    "footprint": Field(Kind.GEOMETRY, "the area that was looked at, as seen"),
    "nadir_pixel_km": Field(Kind.NUMBER, "between the sensor's samples below the satellite; missing if unknown", "km"),
}

DETECTIONS: Schema = {
    "detection_id": Field(Kind.TEXT, "one sighting of one contrail"),
    "time": Field(Kind.TIME, "when the sighting's rows were scanned"),
    "frame_time": Field(Kind.TIME, "start of the scan"),
    "lon1": _lon("one end, as seen"),
    "lat1": _lat("one end, as seen"),
    "lon2": _lon("the other end, as seen"),
    "lat2": _lat("the other end, as seen"),
    "length_km": Field(Kind.NUMBER, "length of the centre line", "km"),
    "width_km": Field(Kind.NUMBER, "mean width as seen, with the imager's blur", "km"),
    "heading_deg": Field(Kind.NUMBER, "direction of the line, clockwise from north, 0 to 180", "degree"),
    "area_km2": Field(Kind.NUMBER, "area", "km2"),
    "score": Field(Kind.NUMBER, "probability that the line is a contrail", "1"),
    "origin": Field(Kind.TEXT, "what found it: a detector's name, given, seed, followed, or trace (along a flight)"),
    "contrast_k": Field(Kind.NUMBER, "how much colder than its background it is near 11 micrometres", "K"),
    "optical_depth": Field(Kind.NUMBER, "visible optical depth", "1"),
    "longwave_forcing_w_m2": Field(Kind.NUMBER, "longwave radiative forcing", "W m-2"),
    "satellite_longitude": _lon("the satellite; missing for a polar orbiter"),
    "contrail_id": Field(Kind.TEXT, "the track that the sighting belongs to"),
    **_FLIGHT,
    "confidence": _CONFIDENCE,
    "age_s": Field(Kind.NUMBER, "time since the aircraft passed the middle of the line", "s"),
    "altitude_m": Field(Kind.NUMBER, "geometric height", "m"),
    "formed_from": Field(Kind.TIME, "when the aircraft passed the older end"),
    "formed_until": Field(Kind.TIME, "when the aircraft passed the younger end"),
    "corrected_lon1": _lon("the ground under the first end"),
    "corrected_lat1": _lat("the ground under the first end"),
    "corrected_lon2": _lon("the ground under the other end"),
    "corrected_lat2": _lat("the ground under the other end"),
    "centre_line": Field(Kind.GEOMETRY, "centre line, as seen"),
    "outline": Field(Kind.GEOMETRY, "outline, as seen"),
    "trace": Field(Kind.GEOMETRY, "the named flight's advected trace beside the sighting, as it would be seen"),
    "flight_level": _FLIGHT_LEVEL,
    "shortwave_forcing_w_m2": Field(Kind.NUMBER, "shortwave radiative forcing; negative cools", "W m-2"),
    "net_forcing_w_m2": Field(Kind.NUMBER, "longwave and shortwave radiative forcing together", "W m-2"),
    **_ENERGIES,
    "corrected_width_km": Field(Kind.NUMBER, "width without the imager's blur; missing where it is unresolved", "km"),
}

CONTRAILS: Schema = {
    "contrail_id": Field(Kind.TEXT, "one contrail, followed from frame to frame"),
    **_AIRCRAFT,
    "confidence": _CONFIDENCE,
    "runner_up_flight_id": Field(Kind.TEXT, "the likeliest flight that was not named"),
    "runner_up_icao24": Field(Kind.TEXT, "the runner-up's transponder address"),
    "runner_up_callsign": Field(Kind.TEXT, "the runner-up's callsign"),
    "runner_up_confidence": Field(Kind.NUMBER, "probability that the runner-up is the right flight", "1"),
    "formation_time": Field(Kind.TIME, "when the aircraft passed the contrail's middle"),
    "formation_lon": _lon("the place where it formed"),
    "formation_lat": _lat("the place where it formed"),
    "formation_altitude_m": Field(Kind.NUMBER, "geometric height at formation", "m"),
    "formation_temperature_k": Field(Kind.NUMBER, "air temperature at formation", "K"),
    "formation_rhi": Field(Kind.NUMBER, "corrected relative humidity over ice at formation", "1"),
    "first_seen": Field(Kind.TIME, "first sighting"),
    "last_seen": Field(Kind.TIME, "last sighting"),
    "sightings": Field(Kind.COUNT, "number of sightings"),
    "age_at_first_sight_s": Field(Kind.NUMBER, "age at the first sighting", "s"),
    "lifetime_s": Field(Kind.NUMBER, "time from the first sighting of any part of it to the last", "s"),
    "max_area_km2": Field(Kind.NUMBER, "largest area in one frame", "km2"),
    "spreading_km_h": Field(Kind.NUMBER, "rate at which the corrected width grows, where that is measured", "km h-1"),
    "start_reason": Field(Kind.TEXT, "why following it back in time ended"),
    "end_reason": Field(Kind.TEXT, "why following it on in time ended"),
    "flight_level": _FLIGHT_LEVEL,
    "length_km": Field(Kind.NUMBER, "greatest length in one frame", "km"),
    **_ENERGIES,
    "p_unlisted": Field(Kind.NUMBER, "probability that a flight missing from the traffic made it", "1"),
    "p_not_contrail": Field(Kind.NUMBER, "probability that it is cloud or ground and no contrail", "1"),
}

FLIGHTS: Schema = {
    **_AIRCRAFT,
    "first_position_time": Field(Kind.TIME, "the flight's first position that was read"),
    "last_position_time": Field(Kind.TIME, "the flight's last position that was read"),
    "flown_in_view_km": Field(Kind.NUMBER, "distance flown in view", "km"),
    "contrail_km": Field(Kind.NUMBER, "watched distance that left an observed contrail", "km"),
    "airline": Field(Kind.TEXT, "ICAO designator of the operator, from the callsign"),
    "watched_km": Field(Kind.NUMBER, "distance that could have been found either contrail or clear", "km"),
    **_ENERGIES,
    "edge_km": Field(Kind.NUMBER, "further distance with a contrail, where none could have been found clear", "km"),
    **_OF_COCIP,
}

STRETCHES: Schema = {
    **_FLIGHT,
    "time": Field(Kind.TIME, "start of a minute of flight"),
    "longitude": _lon("the aircraft"),
    "latitude": _lat("the aircraft"),
    "flight_level": _FLIGHT_LEVEL,
    "length_km": Field(Kind.NUMBER, "distance flown in that minute", "km"),
    "observation": Field(Kind.TEXT, "contrail, clear or unknown"),
    "reason": Field(Kind.TEXT, "why the observation is unknown"),
    "frames_watched": Field(Kind.COUNT, "frames that showed its air at the watched ages; 0 if it counts in no share"),
    "contrail_id": Field(Kind.TEXT, "the contrail that it left"),
    "confidence": _CONFIDENCE,
    **_ENERGIES,
    "visible_s": Field(Kind.NUMBER, "time from the first sighting of this stretch's contrail to the last", "s"),
    "cut_off": Field(Kind.FLAG, "whether the frames or the view cut that time short"),
    **_OF_COCIP,
    COCIP_DEPTH: Field(Kind.NUMBER, "greatest optical depth at the watched ages, by CoCiP as the weather has it", "1"),
}

RIVALS: Schema = {
    "contrail_id": Field(Kind.TEXT, "the contrail that is to be explained"),
    "explanation": Field(Kind.TEXT, "flight, unlisted flight, cloud or ground"),
    **_FLIGHT,
    "probability": Field(Kind.NUMBER, "probability that this explanation is the right one", "1"),
    "log_evidence": Field(Kind.NUMBER, "log of how much better than cloud it explains the sightings", "1"),
    "distance_km": Field(Kind.NUMBER, "mean distance between the sightings and the flight's trace", "km"),
    "angle_deg": Field(Kind.NUMBER, "mean angle between the sightings and the flight's trace", "degree"),
    "age_at_first_sight_s": Field(Kind.NUMBER, "the contrail's age at first sight, had this flight made it", "s"),
    "flight_level": _FLIGHT_LEVEL,
    "formation_rhi": Field(Kind.NUMBER, "corrected relative humidity over ice where the flight passed", "1"),
    "evidence": Field(Kind.TEXT, "what speaks for and against it, in words"),
    "trace": Field(Kind.GEOMETRY, "a runner-up's advected trace beside the first sighting, as it would be seen"),
}

# All its numbers add up over days.
COCIP: Schema = {
    "source": Field(Kind.TEXT, "observed, or CoCiP's run on the same stretches: free or held"),
    "age_s": Field(Kind.NUMBER, "age, to the nearest ten minutes; 0 for contrails that never show", "s"),
    "ended": Field(Kind.COUNT, "stretches whose contrail shows for the last time at this age"),
    "cut_off": Field(Kind.COUNT, "stretches whose contrail could be followed no further than this age"),
    "measured": Field(Kind.COUNT, "sightings of stretches with an optical depth and a width"),
    "optical_depth_sum": Field(Kind.NUMBER, "sum of their optical depths, as seen", "1"),
    "width_sum_km": Field(Kind.NUMBER, "sum of their widths, as seen", "km"),
}

TABLES: dict[str, Schema] = {
    "detections": DETECTIONS,
    "contrails": CONTRAILS,
    "flights": FLIGHTS,
    "waypoints": WAYPOINTS,
    "frames": FRAMES,
    "stretches": STRETCHES,
    "rivals": RIVALS,
    "cocip": COCIP,
}
CODED_TABLES = ("stretches", "waypoints")  # of millions of rows, whose text is categorical until a user asks for it


def conform(table: pd.DataFrame, schema: Schema, keep_coded: bool = False) -> pd.DataFrame:
    """The schema's columns, in its order and types. Absent ones are filled with their missing value."""
    columns = {}
    for name, (kind, _, _) in schema.items():
        values = table[name] if name in table else pd.Series([kind.missing] * len(table), table.index, kind.dtype)
        if kind is Kind.FLAG and values.hasnans:  # not known, which is not the same as false
            columns[name] = values.astype("boolean")
            continue
        if kind in (Kind.TEXT, Kind.COUNT) and values.hasnans:
            values = values.astype(object).where(values.notna(), kind.missing)
        if kind is not Kind.TEXT:
            columns[name] = values.astype(kind.dtype)
        else:
            columns[name] = values if keep_coded and values.dtype == "category" else as_text(values)
    return pd.DataFrame(columns, copy=False).reset_index(drop=True)


def with_coded_names(waypoints: pd.DataFrame) -> pd.DataFrame:
    """For work on millions of rows: as text, the names take more memory than all else, in every copy."""
    return waypoints.astype(dict.fromkeys(_CODED_NAMES, "category"))


def with_plain_names(waypoints: pd.DataFrame) -> pd.DataFrame:
    """As users get them."""
    return waypoints.assign(**{name: as_text(waypoints[name]) for name in _CODED_NAMES})


def as_text(values: pd.Series) -> pd.Series:
    """pandas would decode a categorical one value by value, through Python."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return pd.Series(
            values.cat.categories.astype("str").array.take(values.array.codes, allow_fill=True), values.index
        )
    return values.astype("str")


def by_flight_and_time(waypoints: pd.DataFrame) -> pd.DataFrame:
    """In that order, with coded names, and with a number for each `flight`. The order is that of the flights' ids."""
    waypoints = with_coded_names(waypoints)
    flight, time = pd.factorize(waypoints["flight_id"], sort=True)[0], waypoints["time"].to_numpy()
    waypoints, step = waypoints.assign(flight=flight), np.diff(flight)
    is_ordered = ((step > 0) | ((step == 0) & (time[1:] >= time[:-1]))).all()
    return waypoints if is_ordered else waypoints.iloc[np.lexsort((time, flight))]


def is_among(names: pd.Series | pd.Index, others: pd.Series | pd.Index) -> np.ndarray:
    """Like `isin`, which takes the other texts one by one through Python."""
    codes, distinct = pd.factorize(names, use_na_sentinel=False)
    return (pd.Index(others.unique(), dtype="str").get_indexer(distinct.astype("str")) >= 0)[codes]


def own_columns(table: pd.DataFrame, schema: Schema) -> list[str]:
    """The columns that a user's traffic brought along."""
    return [name for name in table if name not in schema]


def conform_keeping_own(table: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """Like `conform`, with the user's own columns after the schema's."""
    return conform(table, schema).join(table[own_columns(table, schema)].reset_index(drop=True))


def empty(schema: Schema) -> pd.DataFrame:
    return conform(pd.DataFrame(), schema)


ENDS = ["lon1", "lat1", "lon2", "lat2"]
FLIGHT_NAMES = ["flight_id", "icao24", "callsign"]
_CODED_NAMES = [*FLIGHT_NAMES, "aircraft_type"]


def contrail_id_for(frame_time: pd.Timestamp, lon1: float, lat1: float, lon2: float, lat2: float) -> str:
    """Name a track after its first sighting, so that every run that sees it arrives at the same id."""
    place = hashlib.sha256(f"{lon1:.4f} {lat1:.4f} {lon2:.4f} {lat2:.4f}".encode()).hexdigest()[:10]
    return f"C{frame_time:%Y%m%dT%H%M%S}-{place}"
