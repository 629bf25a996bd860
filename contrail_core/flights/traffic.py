"""Traffic from files or from objects in memory to waypoints."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.dataset

from contrail_core.base.columns import with_plain_names
from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import Box, Window, describe_lack, iso
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.traffic import LONGEST_BRIDGE_S
from contrail_core.flights.cleaning import count_unused, drop_faults
from contrail_core.flights.doubles import drop_doubles, separate_aircraft
from contrail_core.flights.legs import in_order_of_address, resample_flights, waypoints_table
from contrail_core.flights.merging import merge_tracks, name_as_guests
from contrail_core.flights.sparse import mark_sparse, mark_sparse_table
from contrail_core.read.archives import Member, read_members
from contrail_core.read.paths import fingerprint, is_url, known_spans, name_files
from contrail_core.read.tables.frames import NamedFrame, sort_inputs
from contrail_core.read.traffic.intake import Intake, TrafficExtent
from contrail_core.read.traffic.positions import by_aircraft, changes, join, keep, thin

_NEAR_S = 3_600


def read_traffic(
    paths: Any, settings: Settings, ledger: Ledger, window: Window | None = None, box: Box | None = None
) -> pd.DataFrame:
    """Read aircraft positions, clean them, split them into flights and resample those.

    `paths` is a path, a DataFrame, a pycontrails Flight or Fleet, a Traffic or Flight of the `traffic` library, or a
    list of any of these. Only what lies in `window` and `box` is kept.

    The result has the columns of WAYPOINTS, at multiples of the step since 1970, sorted by segment and time. After them
    come the user's own columns that are constant for a flight.
    """
    return with_plain_names(read_coded_traffic(paths, settings, ledger, window, box))


def read_coded_traffic(
    paths: Any, settings: Settings, ledger: Ledger, window: Window | None = None, box: Box | None = None
) -> pd.DataFrame:
    """The same `with_coded_names`, in less than half the memory."""
    intake = Intake(settings, ledger, window, box)
    given = paths if isinstance(paths, list) else [paths]
    if given and isinstance(fetched := given[0], pyarrow.dataset.FileSystemDataset):  # as a provider hands it on
        for hour in fetched.get_fragments():
            intake.add(NamedFrame(hour.path, hour.to_table().to_pandas()))
        if not (paths := given[1:]):
            return _finished(name_files(fetched.files), intake)
    if (inputs := sort_inputs(paths)).paths:
        read_members(inputs.paths, _passing_over_other_times(inputs.paths, intake), settings.limits, ledger)
    for frame in inputs.frames:
        intake.add(frame)
    return _finished(inputs.name, intake)


def _finished(source: str, intake: Intake) -> pd.DataFrame:
    waypoints, settings, ledger, window = _make_waypoints(source, intake), intake.settings, intake.ledger, intake.window
    # Between sparse positions there is traffic too.
    intake.coverage.add_minutes(waypoints["time"].to_numpy())
    for start, end in _silences(intake.coverage, window, settings.traffic.max_silence_s) if window else ():
        ledger.gap("traffic", start, end, "the files hold no position of any aircraft")
    if intake.coverage.simulated:
        waypoints.attrs["simulated"] = True
    ledger.traffic_is_opensky |= intake.coverage.is_opensky
    return waypoints


def count_positions(paths: Sequence[str], settings: Settings, window: Window, box: Box) -> int:
    """In the window and the box. Refuses files that cannot be read as traffic, but none for what they lack."""
    intake = Intake(settings, Ledger.silent(), window, box)
    read_members(paths, _passing_over_other_times(paths, intake), settings.limits, intake.ledger)
    intake.settle_units()
    return sum(map(len, intake.parts))


def describe_traffic(parts: Sequence[str], settings: Settings, ledger: Ledger) -> dict[str, Any]:
    """What a file holds before any filter, and under `problem` why a run could not use it alone."""
    intake = Intake(settings, ledger)
    read_members(parts, intake.add, settings.limits, ledger)
    coverage = intake.coverage
    description: dict[str, Any] = {
        "start": iso(min(coverage.times)) if coverage.times else None,
        "end": iso(max(coverage.times)) if coverage.times else None,
        "bbox": list(coverage.box.bounds) if coverage.times else None,
        "rows": coverage.rows,
        "aircraft": intake.names.count_addresses(),
        "max_altitude_m": None if np.isnan(coverage.max_altitude_m) else round(float(coverage.max_altitude_m), 1),
        "simulated": coverage.simulated,
    }
    try:
        waypoints = _make_waypoints(parts[0], intake)
    except InputError as error:
        return description | {"flights": 0, "problem": f"{error.cause} {error.cure}"}
    return description | {
        "flights": waypoints["flight_id"].nunique(),
        "max_cleaned_altitude_m": round(float(waypoints["pressure_altitude_m"].max()), 1),
    }


def _passing_over_other_times(paths: Sequence[str], intake: Intake) -> Callable[[Member], None]:
    """A backfill reads one folder for every day. After the first, only the tables near that day are parsed."""
    if intake.window is None or any(is_url(str(path)) for path in paths):
        return intake.add
    near, times = intake.window.widened(_NEAR_S, _NEAR_S), intake.coverage.times
    spans = known_spans(fingerprint(paths), intake.settings.tables.model_dump_json())

    def read(member: Member) -> None:
        if (span := spans.get(member.name)) and not span.overlaps(near):
            times.extend([span.start.to_datetime64(), span.end.to_datetime64()])
            return
        before = len(times)
        intake.add(member)
        if times[before:] and not member.packed:
            spans[member.name] = Window.around(times[before:])

    return read


def _make_waypoints(source: str, intake: Intake) -> pd.DataFrame:
    settings, ledger = intake.settings.traffic, intake.ledger
    intake.settle_units()
    if not sum(map(len, intake.parts)):
        raise _nothing_wanted(source, intake)
    tables = [mark_sparse_table(part, settings) for part in intake.parts]
    (intake.parts, mergers), blocks = merge_tracks(tables, intake.names, settings), []
    ledger.drop("traffic: second track, where the first was heard", sum(map(len, tables)) - sum(map(len, intake.parts)))
    tables.clear()
    if mergers:
        ledger.note(f"{len(mergers):,} flights in the traffic have a second track, which fills their gaps.")
    for block in by_aircraft(intake.parts, intake.names):
        fresh = thin(block, settings, ledger, by_place=True)
        separated = separate_aircraft(fresh, intake.names, settings, intake.losses, ledger)
        thinned = mark_sparse(thin(separated, settings, ledger, by_place=False), settings)
        if thinned["bridged_s"].any():
            ledger.warn(
                "The traffic has flights whose positions are many minutes apart. They are joined along great circles, "
                f"across up to {min(settings.max_sparse_gap_s, LONGEST_BRIDGE_S):g} s (traffic.max_sparse_gap_s), so "
                "a turn between two of them is missed."
            )
        cleaned = drop_faults(thinned, settings, intake.losses, ledger)
        count_unused(cleaned, settings, intake.losses)
        blocks.append(resample_flights(cleaned, intake.names, settings, ledger))
    if not sum(map(len, blocks)):
        raise _no_flight(source, intake)
    # Each of these lists and arrays is as large as the traffic, so it goes as soon as the next is made.
    intake.parts.clear()
    waypoints = name_as_guests(join(blocks), mergers, intake.names)
    blocks.clear()
    if intake.has_margin and not len(waypoints := _inside(waypoints, intake.window, intake.box)):
        raise _nothing_wanted(source, intake)
    intake.tell_losses()
    waypoints = drop_doubles(in_order_of_address(waypoints, intake.names), intake.names, ledger)
    return waypoints_table(waypoints, intake.names, intake.own_columns, ledger)


def _inside(waypoints: np.ndarray, window: Window | None, box: Box | None) -> np.ndarray:
    inside = np.ones(len(waypoints), bool)
    inside &= window is None or window.contains(waypoints["time_ms"].astype("datetime64[ms]"))
    inside &= box is None or box.contains(waypoints["lon"], waypoints["lat"])
    waypoints["segment"] = np.cumsum(changes(waypoints["aircraft"], waypoints["segment"], inside))
    return keep(waypoints, inside & (np.bincount(waypoints["segment"])[waypoints["segment"]] > 1))


def _nothing_wanted(source: str, intake: Intake) -> InputError:
    coverage, window = intake.coverage, intake.window
    if not coverage.times:
        complete = " that has a time, a longitude and a latitude" if coverage.rows else ""
        return InputError(source, f"holds no aircraft position{complete}.", "Check the query or export that made it.")
    cure = "Give traffic for that time and place. Times without an offset are UTC, unless tables.time_zone is set."
    if window and coverage.has_hole_at(window):
        cause = f"{describe_lack(coverage.all_times, window)}, and traffic is needed for {window}."
        return InputError(source, cause, cure)
    if remark := intake.losses.worst(intake.settings.traffic, at_least=1):
        return InputError(source, f"has no usable position: all {remark.cause}.", remark.cure)
    needed = ", ".join(str(extent) for extent in (window, intake.box) if extent)
    covered = f"{coverage.window}, {coverage.box}" if coverage.lats else coverage.window
    return InputError(source, f"covers {covered}, but has no airborne position in what is needed: {needed}.", cure)


def _no_flight(source: str, intake: Intake) -> InputError:
    settings = intake.settings.traffic
    highest_m = max(part["altitude"].max(initial=-np.inf) for part in intake.parts)
    if highest_m < settings.min_altitude_m:
        return InputError(
            source,
            f"has no aircraft above {highest_m:,.0f} m, and flights above {settings.min_altitude_m:,.0f} m are needed.",
            "Give traffic at cruise, or lower traffic.min_altitude_m. If the altitudes were misread, name their "
            "unit with traffic.altitude_unit or, if 36.000 stands for 36000, say --set tables.decimal=comma.",
        )
    cause = f"follows no aircraft above {settings.min_altitude_m:,.0f} m for two steps of {settings.step_s} s"
    if remark := intake.losses.worst(settings, at_least=0.5):
        return InputError(source, f"{cause}: most {remark.cause}.", remark.cure)
    return InputError(source, f"{cause}.", "Give more positions of each aircraft; one snapshot holds no path.")


def _silences(coverage: TrafficExtent, window: Window, longest_s: float) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """Parts of the window without any position, as when a history query came back short."""
    minutes = pd.to_datetime(sorted(coverage.minutes), unit="m")
    minutes = minutes[window.widened(before_s=59).contains(minutes)]
    starts, ends = [window.start, *(minutes + pd.Timedelta(minutes=1))], [*minutes, window.end]
    return [(start, end) for start, end in zip(starts, ends, strict=True) if (end - start).total_seconds() > longest_s]
