"""Merge a second track of a flight, such as its airline's position reports, into the gaps of the track that was heard.

The second track is a *guest* and the aircraft that takes it in its *host*. They may go by different names.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from contrail_core.base.geometry.geodesy import distance_km, to_earth_centred_m
from contrail_core.base.settings.traffic import TrafficSettings
from contrail_core.flights.doubles import ADDRESS, SAME_LEVEL_M, SAME_PLACE_M
from contrail_core.flights.legs import LONGEST_SILENT_FLIGHT_S, has_stopped
from contrail_core.read.traffic.flight_names import callsigns_for, comparable_names
from contrail_core.read.traffic.positions import (
    BEFORE_ID,
    SLOWEST_PROGRESS_M_S,
    Names,
    changes,
    join,
    keep,
    steps,
)

_NEAR_M, _NEAR_S = 15_000, 45  # a host has a position this near a guest's
_NAMESAKE_M = 20_000  # a report's time may be cut to the minute
_SAMPLE_MS = 120_000
_SEAM_MS = 90_000  # nearer to a heard position, such a time would imply an impossible speed
_LONGEST_HANDOVER_S = 3_600
_DATE_IN_ID = r"[-_/ ]20\d\d-?\d\d-?\d\d.*"  # as in LX8-20250601


class Merger(NamedTuple):
    host: int
    first: np.void  # of the guest's positions
    end_ms: int


def merge_tracks(
    parts: Sequence[np.ndarray], names: Names, settings: TrafficSettings
) -> tuple[list[np.ndarray], list[Merger]]:
    """Sparse tracks go into dense ones, and then tracks under other names into those under a plain address."""
    parts, reports = _merge(parts, [part["bridged_s"] > 0 for part in parts], names, settings)
    is_other = ~pd.Series(list(names.aircraft.numbers), dtype="str").str.fullmatch(f"(?s){ADDRESS}|~.*").to_numpy()
    parts, others = _merge(parts, [is_other[part["aircraft"]] for part in parts], names, settings)
    return parts, reports + others


def name_as_guests(waypoints: np.ndarray, mergers: Sequence[Merger], names: Names) -> np.ndarray:
    """A merged flight keeps its host's address and callsign, and takes its guest's id, type and own columns."""
    if not mergers:
        return waypoints
    named, rows_of = waypoints.copy(), pd.Series(waypoints["aircraft"]).groupby(waypoints["aircraft"]).indices
    texts, hosts = list(names.aircraft.numbers), (merger for merger in mergers if merger.host in rows_of)
    for host, first, end_ms in hosts:
        flight, time_ms = (waypoints[name][rows_of[host]] for name in ("flight", "time_ms"))
        rows = rows_of[host][np.isin(flight, flight[(time_ms >= first["time_ms"]) & (time_ms <= end_ms)])]
        code, flight_id = host, texts[first["aircraft"]].partition(BEFORE_ID)[2]
        if flight_id:
            (code,) = names.aircraft.encode(pd.Series([texts[host].partition(BEFORE_ID)[0] + BEFORE_ID + flight_id]))
        names.types[code] = names.types.get(first["aircraft"]) or names.types.get(host, "")
        named["aircraft"][rows] = code
        if first["own_values"]:
            named["own_values"][rows[:1]] = first["own_values"]
    return named


def _merge(
    parts: Sequence[np.ndarray], is_guest: list[np.ndarray], names: Names, settings: TrafficSettings
) -> tuple[list[np.ndarray], list[Merger]]:
    if not any(map(np.any, is_guest)) or all(map(np.all, is_guest)):
        return list(parts), []
    heard = [keep(part, ~chosen) for part, chosen in zip(parts, is_guest, strict=True)]
    guests = _in_order(join([keep(part, chosen) for part, chosen in zip(parts, is_guest, strict=True)]))
    before, after = guests[:-1], guests[1:]
    is_break = has_stopped(before, after, settings) | (np.diff(guests["time_ms"]) > 1000 * LONGEST_SILENT_FLIGHT_S)
    flight = np.cumsum(changes(guests["aircraft"]) | np.append(False, is_break)) - 1
    addresses = names.addresses(np.arange(len(names.aircraft.numbers)))
    is_transponder, addresses = addresses.str.fullmatch(ADDRESS).to_numpy(), addresses.to_numpy(object)
    callsigns = _callsigns_meant(guests, flight, names)
    candidates = _candidates(guests, flight, callsigns, heard, addresses)
    wanted = list(set().union(*candidates.values()))
    hosts = _in_order(join([keep(part, np.isin(part["aircraft"], wanted)) for part in heard]))
    host_codes, merged, mergers = hosts["aircraft"].copy(), [], []
    for number, guest in enumerate(np.split(guests, np.flatnonzero(np.diff(flight)) + 1)):
        own, best, best_fit = guest["aircraft"][0], None, 0.0
        for code in sorted(candidates[number], key=addresses.__getitem__):
            track = hosts[slice(*host_codes.searchsorted([code, code + 1]))]
            same_address = addresses[code] == addresses[own]
            is_namesake = same_address or bool(np.isin(track["callsign"], callsigns.loc[number:number]).any())
            may_be_one = same_address or not (is_transponder[code] and is_transponder[own])
            if may_be_one and (fit := _fit(guest, track, is_namesake, settings)) > best_fit:
                best, best_fit = track, fit
        if best is not None:
            mergers.append(Merger(best["aircraft"][0], guest[0], guest["time_ms"][-1]))
        merged.append(guest if best is None else _in_gaps(guest, best, settings))
    return [*heard, join(merged)], mergers


def _in_order(positions: np.ndarray) -> np.ndarray:
    return positions.take(np.lexsort((positions["time_ms"], positions["aircraft"])))


def _callsigns_meant(guests: np.ndarray, flight: np.ndarray, names: Names) -> pd.Series:
    """By flight, the codes of the callsigns that its id or callsign may stand for, as "LX 8" does for SWR8."""
    first = changes(flight, guests["callsign"])
    ids = pd.Series(names.aircraft.decode(guests["aircraft"][first])).str.partition(BEFORE_ID)[2]
    typed = [*ids.str.replace(_DATE_IN_ID, "", regex=True), *names.callsigns.decode(guests["callsign"][first])]
    meant = callsigns_for(pd.Series(typed, np.tile(flight[first], 2), "str")).rename("name").rename_axis("flight")
    known = (
        comparable_names(pd.Series(list(names.callsigns.numbers)), "callsign").rename("name").rename_axis("callsign")
    )
    return meant[meant != ""].reset_index().merge(known.reset_index()).set_index("flight")["callsign"].sort_index()


def _candidates(
    guests: np.ndarray, flight: np.ndarray, callsigns: pd.Series, heard: Sequence[np.ndarray], addresses: np.ndarray
) -> dict[int, set[int]]:
    """For each of the guests' flights, the heard aircraft that have its address or callsign, or come near it."""
    from scipy.spatial import KDTree

    def points(positions: np.ndarray) -> np.ndarray:
        place = to_earth_centred_m(positions["lon"], positions["lat"]) / _NEAR_M
        return np.column_stack([place, positions["altitude"] / SAME_LEVEL_M, positions["time_ms"] / 1000 / _NEAR_S])

    sample, found = np.flatnonzero(changes(flight, guests["time_ms"] // _SAMPLE_MS)), defaultdict(set)
    tree = KDTree(points(guests.take(sample)))
    for part in heard:
        _, nearest = tree.query(points(part), p=np.inf, distance_upper_bound=1)
        is_near = nearest < len(sample)
        for number, code in zip(flight[sample[nearest[is_near]]], part["aircraft"][is_near], strict=True):
            found[number].add(code)
    ours = pd.DataFrame({"address": addresses[guests["aircraft"][changes(flight)]]}).reset_index(names="flight")
    named = join([keep(part, changes(part["aircraft"], part["callsign"])) for part in heard])
    theirs = pd.DataFrame({name: named[name] for name in ("aircraft", "callsign")}).drop_duplicates()
    theirs["address"] = addresses[theirs["aircraft"]]
    for pairs in (ours.merge(theirs, on="address"), callsigns.reset_index().merge(theirs, on="callsign")):
        for number, code in zip(pairs["flight"], pairs["aircraft"], strict=True):
            found[number].add(code)
    return found


def _fit(guest: np.ndarray, track: np.ndarray, is_namesake: bool, settings: TrafficSettings) -> float:
    """Above zero if the guest mostly lies on the track while that is heard, or else continues it under its name."""
    if len(meanwhile := keep(guest, _is_heard(guest["time_ms"], track, settings))):
        known = {"lon": np.unwrap(track["lon"], period=360), "lat": track["lat"], "altitude": track["altitude"]}
        lon, lat, altitude_m = (np.interp(meanwhile["time_ms"], track["time_ms"], values) for values in known.values())
        apart_m = 1000 * distance_km(lon, lat, meanwhile["lon"], meanwhile["lat"])
        at_its_level = np.abs(altitude_m - meanwhile["altitude"]) < SAME_LEVEL_M
        agrees = apart_m < _NAMESAKE_M if is_namesake else (apart_m < SAME_PLACE_M) & at_its_level
        return float(2 * agrees.sum() - len(agrees))
    later = track["time_ms"].searchsorted(guest["time_ms"])
    seconds, metres, _ = steps(join([guest, guest]), track.take(np.append(later - 1, later), mode="clip"))
    nearest = np.abs(seconds).argmin()
    seconds, metres = abs(seconds[nearest]), metres[nearest]
    goes_on = SLOWEST_PROGRESS_M_S * seconds - _NAMESAKE_M < metres < settings.max_speed_m_s * seconds + _NAMESAKE_M
    return 0.5 * (is_namesake and goes_on and seconds < _LONGEST_HANDOVER_S)


def _is_heard(time_ms: np.ndarray, track: np.ndarray, settings: TrafficSettings, margin_ms: int = 0) -> np.ndarray:
    """Whether each time lies in a step of the track that is no gap, or within the margin of a position."""
    known_ms = np.concatenate([[-np.inf], track["time_ms"], [np.inf]])
    later = known_ms.searchsorted(time_ms)
    since_ms, until_ms = time_ms - known_ms[later - 1], known_ms[later] - time_ms
    return (since_ms + until_ms <= 1000 * settings.max_gap_s) | (np.minimum(since_ms, until_ms) <= margin_ms)


def _in_gaps(guest: np.ndarray, track: np.ndarray, settings: TrafficSettings) -> np.ndarray:
    """The guest's positions that the track lacks, as the track's own."""
    added = guest.compress(~_is_heard(guest["time_ms"], track, settings, _SEAM_MS))
    added["aircraft"] = track["aircraft"][0]
    if track["callsign"].any():  # an airline's flight number is not the callsign
        added["callsign"] = 0
    return added
