"""An address is not always one aircraft: several may share one, and one may be heard under several."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import KM_PER_DEGREE, distance_km, to_earth_centred_m
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.flights.cleaning import ALTITUDE_NOISE_M, LONGEST_FAULT_ROWS, POSITION_NOISE_M, is_possible
from contrail_core.read.traffic.losses import Losses
from contrail_core.read.traffic.positions import LONGEST_LAG_S, Names, changes, keep, same_aircraft

ADDRESS = "[0-9a-f]{6}"
_JUMPS_TO_AND_FRO, _WITHIN_ROWS = 6, 15
_LONGEST_UNHEARD_S = 3_600
_HEIGHT_WEIGHT = 20  # aircraft pass each other closely, but at different levels
_ONE_PATH_KM = 50  # feeds of one aircraft whose clocks differ by some minutes
SAME_PLACE_M, SAME_LEVEL_M = 8_000, 200  # traffic control keeps two aircraft 9 km or 300 m apart
_TOO_CLOSE_S = 35  # that distance at cruise
_SAME_PATH_M = 1_500  # an aircraft that follows another does not keep its distance as exactly as a late feed does
_NEAR_WAYPOINT_M, _NEAR_LEVEL_M = 10_000, 500  # half a minute of flight, and of a climb


@dataclass
class _Airframe:
    rows: list[int]
    callsign: int
    last: list[float]  # seconds, longitude, latitude, altitude


def separate_aircraft(
    positions: np.ndarray, names: Names, settings: TrafficSettings, losses: Losses, ledger: Ledger
) -> np.ndarray:
    """The positions in order of aircraft, `track` and time. Each aircraft that shares an address has its own track.

    Such an address jumps to and fro, or changes its callsign in a jump.
    """
    jumps = np.flatnonzero(same_aircraft(positions) & ~is_possible(positions[:-1], positions[1:], settings))
    aircraft, before, after = positions["aircraft"], positions["callsign"][jumps], positions["callsign"][jumps + 1]
    latest, earliest = jumps[_JUMPS_TO_AND_FRO - 1 :], jumps[: 1 - _JUMPS_TO_AND_FRO]
    to_and_fro = latest[latest - earliest <= _WITHIN_ROWS]
    renamed = jumps[(before != after) & (before != 0) & (after != 0)]
    separated, wanted = positions.copy(), np.ones(len(positions), bool)
    for code in np.unique(aircraft[np.append(to_and_fro, renamed)]):
        own = slice(*aircraft.searchsorted([code, code + 1]))
        is_transponder = names.addresses(aircraft[own][:1]).str.fullmatch(ADDRESS).item()
        tracks = _distinct(_follow(positions[own], settings), positions[own], is_transponder)
        if tracks:
            rows = np.concatenate(tracks)
            filled = slice(own.start, own.start + len(rows))
            separated[filled], wanted[filled.stop : own.stop] = positions[own][rows], False
            separated["track"][filled] = np.repeat(np.arange(len(tracks)), list(map(len, tracks)))
        if len(tracks) > 1:
            ledger.note("Some addresses in the traffic stand for several aircraft, which their paths tell apart.")
    ledger.drop("traffic: second path of one aircraft", (~wanted).sum())
    losses.add("second path", (~wanted).sum(), len(wanted))
    return keep(separated, wanted)


def _follow(positions: np.ndarray, settings: TrafficSettings) -> list[_Airframe]:
    """Each position goes to the nearest track that can reach it and has no other callsign, or else starts one."""

    def effort(track: _Airframe, seconds: float, lon: float, lat: float, altitude_m: float) -> float:
        elapsed_s, climb_m = seconds - track.last[0], abs(altitude_m - track.last[3])
        east = ((lon - track.last[1] + 180) % 360 - 180) * math.cos(math.radians(lat))
        metres = 1000 * KM_PER_DEGREE * math.hypot(east, lat - track.last[2])
        reach_m = settings.max_speed_m_s * elapsed_s
        if metres > reach_m + POSITION_NOISE_M or climb_m > settings.max_climb_m_s * elapsed_s + ALTITUDE_NOISE_M:
            return math.inf
        return metres + _HEIGHT_WEIGHT * climb_m + reach_m

    tracks: list[_Airframe] = []
    recent: list[_Airframe] = []
    places = np.column_stack([positions["time_ms"] / 1000, positions["lon"], positions["lat"], positions["altitude"]])
    for row, (place, callsign) in enumerate(zip(places.tolist(), positions["callsign"].tolist(), strict=True)):
        recent = [track for track in recent if place[0] - track.last[0] <= _LONGEST_UNHEARD_S]
        fitting = (track for track in recent if track.callsign in (0, callsign) or not callsign)
        best = min(fitting, key=lambda track: effort(track, *place), default=None)
        if best is None or effort(best, *place) == math.inf:
            tracks.append(best := _Airframe([], callsign, place))
            recent.append(best)
        best.rows.append(row)
        best.callsign, best.last = best.callsign or callsign, place
    return tracks


def _distinct(tracks: list[_Airframe], positions: np.ndarray, is_transponder: bool) -> list[np.ndarray]:
    """The rows of each track that is an aircraft: no fault, and no echo of a longer track under the same callsign."""
    kept: list[_Airframe] = []
    for track in sorted(tracks, key=lambda track: -len(track.rows)):
        own = positions[track.rows]
        namesakes = (positions[other.rows] for other in kept if other.callsign == track.callsign)
        within_km = math.inf if track.callsign and is_transponder else _ONE_PATH_KM
        if len(own) > LONGEST_FAULT_ROWS and not any(_accompanies(own, other, within_km) for other in namesakes):
            kept.append(track)
    return [np.array(track.rows) for track in kept]


def _accompanies(own: np.ndarray, other: np.ndarray, within_km: float) -> bool:
    meanwhile = (own["time_ms"] >= other["time_ms"][0]) & (own["time_ms"] <= other["time_ms"][-1])
    beside = other.take(other["time_ms"].searchsorted(own["time_ms"]), mode="clip")
    is_near = distance_km(own["lon"], own["lat"], beside["lon"], beside["lat"]) < within_km
    return bool((meanwhile & is_near).mean() > 0.5)


def drop_doubles(waypoints: np.ndarray, names: Names, ledger: Ledger) -> np.ndarray:
    """Of two flights that fly one path, at once or with a fixed lag, and may be one aircraft, keep the better known.

    Rebroadcasts, radar tracks and second feeds make such doubles. Two flights that each have a name of their own stay.
    """
    starts = changes(waypoints["aircraft"], waypoints["flight"])
    flight, table = np.cumsum(starts) - 1, _describe_flights(waypoints, np.flatnonzero(starts), names)
    if not table["is_doubtful"].any():
        return waypoints
    flights, wanted, pairs = list(table.itertuples()), np.ones(len(waypoints), bool), set()
    for pair in _shared_paths(waypoints, flight, table["is_doubtful"].to_numpy()[flight]).itertuples():
        one, other, lag_s = flights[pair.one], flights[pair.other], pair.lag_s
        if (pair.other, pair.one) in pairs or not _is_double(one, other, pair):
            continue
        pairs.add((pair.one, pair.other))
        if _is_better_known(one, other, lag_s):
            one, other, lag_s = other, one, -lag_s
        rows = slice(one.first_row, one.first_row + one.rows)
        time_s, margin_s = waypoints["time_ms"][rows] / 1000 - lag_s, 3 * other.step_s
        wanted[rows] &= (time_s < other.start_s - margin_s) | (time_s > other.end_s + margin_s)
    if pairs:
        ledger.drop("traffic: double of another flight", (~wanted).sum())
        ledger.note(f"{len(pairs):,} flights in the traffic repeat another under a second name, and count once.")
    segment = changes(flight, waypoints["segment"], wanted).cumsum()
    return keep(waypoints, wanted & (np.bincount(segment)[segment] > 1))


def _describe_flights(waypoints: np.ndarray, first: np.ndarray, names: Names) -> pd.DataFrame:
    """`standing` is highest with a transponder's address and a callsign, and negative for a radar track (`~`)."""
    address, time_s = names.addresses(waypoints["aircraft"][first]), waypoints["time_ms"] / 1000
    callsign, rows = waypoints["callsign"][first], np.diff(first, append=len(waypoints))
    standing = 2 * address.str.fullmatch(ADDRESS) + (callsign != 0) - 2 * address.str.startswith("~")
    flights = pd.DataFrame({"first_row": first, "rows": rows, "address": address, "standing": standing}).assign(
        callsign=np.where(callsign, callsign, np.nan),
        start_s=time_s[first],
        end_s=time_s[first + rows - 1],
        step_s=time_s[first + 1] - time_s[first],
        is_doubtful=standing < max(standing.max(), 0),
    )
    for name in ("address", "callsign"):
        namesake_end_s = flights.sort_values("start_s").groupby(name)["end_s"].shift().sort_index()
        flights["is_doubtful"] |= flights["start_s"] <= namesake_end_s + LONGEST_LAG_S
    return flights


def _is_double(one: Any, other: Any, pair: Any) -> bool:
    """Without a name in common, a lag must hold more exactly than real aircraft in trail keep theirs."""
    together_s = min(one.end_s - pair.lag_s, other.end_s) - max(one.start_s - pair.lag_s, other.start_s)
    could_meet = max(min(one.rows, other.rows, together_s / min(one.step_s, other.step_s) + 1), 1)
    if (share := pair.count_on_path / could_meet) <= 0.5 or pair.count_on_path < min(one.rows, other.rows, 4):
        return False
    if one.address == other.address or one.callsign == other.callsign:
        return True
    keeps_pace = pair.drift_s < 10 if abs(pair.lag_s) < _TOO_CLOSE_S else share > 0.8 and pair.drift_s < 2
    return keeps_pace and (one.standing != other.standing or one.standing < 0)


def _is_better_known(one: Any, other: Any, lag_s: float) -> bool:
    """By its names, else by its length. Of two that are alike in both, the later is the copy."""
    if one.standing != other.standing:
        return one.standing > other.standing
    return lag_s < 0 if 0.8 < one.rows / other.rows < 1.25 else one.rows > other.rows


def _shared_paths(waypoints: np.ndarray, flight: np.ndarray, is_doubtful: np.ndarray) -> pd.DataFrame:
    """For `one` doubtful flight and each `other` that it meets: its `lag_s`, how many waypoints keep that lag, and
    by how much the lag drifts from the first half of those to the second.
    """
    from scipy.spatial import KDTree

    place_m, time_s = to_earth_centred_m(waypoints["lon"], waypoints["lat"]), waypoints["time_ms"] / 1000
    altitude_m, doubtful = waypoints["altitude"], np.flatnonzero(is_doubtful)
    points = np.column_stack([place_m / _NEAR_WAYPOINT_M, altitude_m / _NEAR_LEVEL_M, time_s / LONGEST_LAG_S])
    of_doubtful, of_all = (
        KDTree(it, 32, compact_nodes=False, balanced_tree=False) for it in (points[doubtful], points)
    )
    near = of_doubtful.sparse_distance_matrix(of_all, 1, p=np.inf, output_type="ndarray")
    near = near[flight[doubtful[near["i"]]] != flight[near["j"]]]
    own, theirs = doubtful[near["i"]], near["j"]

    # The other flight is taken on from its waypoint, at its velocity, to where it passes this one's.
    beside = np.where(changes(flight, waypoints["segment"])[theirs], theirs + 1, theirs - 1)
    step_s, apart_m = time_s[beside] - time_s[theirs], place_m[own] - place_m[theirs]
    velocity_m_s = (place_m[beside] - place_m[theirs]) / step_s[:, None]
    speed_m_s = np.linalg.norm(velocity_m_s, axis=1).clip(min=1)
    ahead_s = (apart_m * velocity_m_s).sum(axis=1) / speed_m_s**2
    passing_m = altitude_m[theirs] + (altitude_m[beside] - altitude_m[theirs]) * ahead_s / step_s
    passes = pd.DataFrame({"row": own, "one": flight[own], "other": flight[theirs], "speed_m_s": speed_m_s}).assign(
        lag_s=time_s[own] - time_s[theirs] - ahead_s,
        aside_m=np.linalg.norm(apart_m - ahead_s[:, None] * velocity_m_s, axis=1),
        reach_s=np.abs(ahead_s),
    )
    passes = passes[np.abs(altitude_m[own] - passing_m) < SAME_LEVEL_M]
    passes = passes.sort_values("reach_s").drop_duplicates(["row", "other"])

    lag_s = passes.groupby(["one", "other"])["lag_s"].transform("median")
    off_m = np.hypot(passes["aside_m"], (passes["lag_s"] - lag_s) * passes["speed_m_s"])
    on_path = off_m < np.where(lag_s.abs() * passes["speed_m_s"] < SAME_PLACE_M, SAME_PLACE_M, _SAME_PATH_M)
    passes = passes[on_path]
    passes["is_late"] = passes["row"] > passes.groupby(["one", "other"])["row"].transform("median")
    pairs = passes.groupby(["one", "other"])["lag_s"].agg(lag_s="median", count_on_path="size")
    halves = passes.groupby(["one", "other", "is_late"])["lag_s"].mean().groupby(["one", "other"])
    return pairs.assign(drift_s=halves.max() - halves.min())[pairs["count_on_path"] > 1].reset_index()
