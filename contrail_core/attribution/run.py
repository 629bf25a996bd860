"""From the tables that the readers give to the tables that are stored, by any of the three methods."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from contrail_core.attribution.blocks import PILOT_LINES, Block, has_many_lines, pilot_block, plan_blocks
from contrail_core.attribution.chance import check_chance
from contrail_core.attribution.diagnosis import diagnose
from contrail_core.attribution.gaps import bridge_straight_gaps
from contrail_core.attribution.joining import join_blocks
from contrail_core.attribution.lines.method import match_jointly
from contrail_core.attribution.parameters import Estimates, evenly
from contrail_core.attribution.published.chevallier import match_chains
from contrail_core.attribution.published.single_frame import match_single_frames
from contrail_core.attribution.rivals import tabulate_rivals, with_rival_probabilities
from contrail_core.attribution.scene import Attribution, Matches, Scene
from contrail_core.attribution.sharing import SceneInputs, share_of, take_waypoints
from contrail_core.attribution.sightings import lines_of
from contrail_core.attribution.tables import label_detections, tabulate_contrails
from contrail_core.attribution.traces.method import search_traces, with_findings
from contrail_core.attribution.traces.screening import points_along
from contrail_core.attribution.traces.search import fit_scan_delay
from contrail_core.attribution.traces.sightings import TRACE_ORIGIN
from contrail_core.base.columns import CONTRAILS, DETECTIONS, ENDS, FRAMES, by_flight_and_time, conform, empty
from contrail_core.base.errors import InputError
from contrail_core.base.frame import FrameResult
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.attribution import AttributionSettings
from contrail_core.base.workers import spread
from contrail_core.flights import formation_conditions, sample_weather
from contrail_core.flights.advection import ADVECTING_FIELDS

if TYPE_CHECKING:
    from distributed import Client

OUTSIDE_WEATHER = "attribution: waypoint outside the weather"
TOO_WARM = "attribution: waypoint too warm for a contrail"
_SAMPLED_WAYPOINTS = 20_000  # enough to tell where the traffic is
_METHODS = {"joint": match_jointly, "chevallier": match_chains, "single-frame": match_single_frames}


def attribute(
    detections: pd.DataFrame,
    waypoints: pd.DataFrame,
    weather: xr.Dataset,
    frames: pd.DataFrame,
    settings: Settings,
    ledger: Ledger,
    images: Sequence[FrameResult] = (),
    client: "Client | None" = None,
) -> Attribution:
    """Every detection comes back, in time order, with its contrail and, where one is named, its flight.

    `images` are the frames in time order, where there is imagery. Each access may load one from disk. With them the
    joint method also searches along each trace, which adds sightings and cuts a line where its flight changes.
    A large scene is attributed in blocks, which the workers of a Dask `client` share.
    """
    detections = _blind(conform(detections, DETECTIONS), ledger)
    counts = {"flights": waypoints["flight_id"].nunique()}
    if detections.empty:
        return Attribution(
            detections, empty(CONTRAILS), None, {"method": settings.attribution.method, "counts": counts}
        )

    def with_traffic(waypoints: pd.DataFrame, ledger: Ledger) -> Attribution:
        inputs = _in_order(detections, waypoints, weather, frames, images, settings, ledger)
        return _in_blocks(inputs, settings, ledger, client)

    inputs = _in_order(detections, waypoints, weather, frames, images, settings, ledger)
    found = _in_blocks(inputs, settings, ledger, client)
    if fault := diagnose(inputs, found, partial(_count_named, settings=settings), settings):
        ledger.warn(fault["message"])
        if fault["cause"] != "unknown":
            found = with_traffic(waypoints.iloc[:0], Ledger.silent())
        found = replace(found, statistics=found.statistics | {"unexplained_sky": fault})
    del inputs
    statistics: dict[str, Any] = {"method": settings.attribution.method} | found.statistics
    statistics["counts"] = counts | statistics["counts"]
    if settings.attribution.chance_check and not fault:
        statistics["chance_check"] = check_chance(
            lambda traffic: with_traffic(traffic, Ledger.silent()).detections,
            found.detections,
            waypoints,
            ledger,
            found.rivals,
        )
    return replace(found, statistics=statistics)


def prepare(
    detections: pd.DataFrame,
    waypoints: pd.DataFrame,
    weather: xr.Dataset,
    frames: pd.DataFrame,
    images: Sequence[FrameResult],
    settings: Settings,
    ledger: Ledger,
) -> SceneInputs:
    """The inputs in a fixed order, without the waypoints that cannot have left a contrail."""
    inputs = _in_order(detections, waypoints, weather, frames, images, settings, ledger)
    return replace(inputs, waypoints=_cold_waypoints(inputs.waypoints, weather, settings)[0])


def set_scene(inputs: SceneInputs) -> Scene:
    """What a method is given. It has a line for each of the detections."""
    lines = lines_of(inputs.detections, inputs.frames["frame_time"].to_numpy())
    return Scene(lines, inputs.waypoints, inputs.weather, inputs.frames, inputs.estimates)


def _in_order(
    detections: pd.DataFrame,
    waypoints: pd.DataFrame,
    weather: xr.Dataset,
    frames: pd.DataFrame,
    images: Sequence[FrameResult],
    settings: Settings,
    ledger: Ledger,
) -> SceneInputs:
    """The waypoints have no weather yet. Each block looks up that of its own."""
    detections = _in_fixed_order(detections)
    waypoints, gaps = bridge_straight_gaps(by_flight_and_time(waypoints), settings.attribution.straight_gap_s)
    if gaps:
        ledger.note(f"{gaps} short gap(s) in which a flight kept its course and speed were filled for attribution.")
    return SceneInputs(detections, waypoints, weather, _all_frames(frames, detections), images)


def _in_blocks(inputs: SceneInputs, settings: Settings, ledger: Ledger, client: "Client | None") -> Attribution:
    has_images = len(inputs.images) > 0
    blocks, parts = plan_blocks(inputs.detections, settings, has_images), []
    if has_many_lines(len(inputs.detections), has_images) and settings.attribution.method == "joint":
        inputs = replace(inputs, estimates=_pilot_estimates(inputs, settings, client))
    shares, dropped = ((block, share_of(block, inputs, settings)) for block in blocks), 0
    for part, remarks in spread(partial(_attribute_share, settings=settings), shares, client, "attribution", threads=1):
        ledger.repeat(remarks)
        dropped += remarks.dropped[OUTSIDE_WEATHER] + remarks.dropped[TOO_WARM]
        parts.append(part)
    if dropped == len(inputs.waypoints):
        ledger.warn("No flight lies inside the weather in air cold enough for a contrail, so none can be named.")
    if len(parts) == 1:
        return parts[0]
    return join_blocks(blocks, parts, inputs.detections, settings.attribution.longest_lifetime_s)


def _pilot_estimates(inputs: SceneInputs, settings: Settings, client: "Client | None") -> Estimates | None:
    """Two fits to other lines disagree about one sighting in fifty, so a scene has one, however it is divided."""
    some = inputs.waypoints.iloc[evenly(len(inputs.waypoints), _SAMPLED_WAYPOINTS)]
    cold = some[~np.any([*_left_out(some, inputs.weather, settings).values()], axis=0)]
    pilot = share_of(pilot_block(inputs.detections, cold, settings), replace(inputs, images=()), settings)
    (estimates,) = spread(partial(_estimate, settings=settings), [pilot], client, "pilot fit", threads=1)
    if estimates and inputs.images:
        # The pilot's lines lie too close together to tell how the whole image is scanned.
        lines = points_along(inputs.detections.iloc[evenly(len(inputs.detections), PILOT_LINES)], inputs.images[0].grid)
        return estimates._replace(scan_delay=fit_scan_delay(lines) if len(lines.line) else None)
    return estimates


def _match_sample(inputs: SceneInputs, settings: Settings) -> Matches:
    inputs = replace(inputs, waypoints=_cold_waypoints(inputs.waypoints, inputs.weather, settings)[0])
    return match_jointly(set_scene(inputs), settings, Ledger.silent())


def _estimate(inputs: SceneInputs, settings: Settings) -> Estimates | None:
    return _match_sample(inputs, settings).estimates


def _count_named(inputs: SceneInputs, settings: Settings) -> float:
    """With the model's defaults, so that a user's cut on confidence does not hide a fault."""
    settings = settings.model_copy(update={"attribution": AttributionSettings()})
    return float(np.nansum(_match_sample(inputs, settings).confidence))


def _attribute_share(share: tuple[Block, SceneInputs], settings: Settings) -> tuple[Attribution, Ledger]:
    """The block counts the waypoints that it leaves out in its core alone, so that the blocks' counts add up."""
    block, inputs = share
    is_own = block.core.holds(block.places(*(inputs.waypoints[name] for name in ("time", "lon", "lat"))))
    inputs.waypoints, left_out = _cold_waypoints(inputs.waypoints, inputs.weather, settings)
    inputs.weather = inputs.weather[list(ADVECTING_FIELDS)]
    found, ledger = _attribute_block(inputs, settings)
    for reason, flagged in left_out.items():
        ledger.drop(reason, (flagged & is_own).sum())
    return found, ledger


def _attribute_block(inputs: SceneInputs, settings: Settings) -> tuple[Attribution, Ledger]:
    detections, method = inputs.detections, settings.attribution.method
    scene, ledger = set_scene(inputs), Ledger.silent()
    matches = _METHODS[method](scene, settings, ledger)
    searching = len(inputs.images) > 0 and settings.trace_search.enabled and method == "joint"
    if searching and (searched := search_traces(detections, scene, matches, inputs.images, settings, ledger)):
        inputs.weather = xr.Dataset()  # what follows needs none, and would else take the most memory
        scene = replace(scene, weather=inputs.weather)
        detections, scene, matches = with_findings(searched, detections, scene, matches, settings, ledger)
        del searched
    detections = label_detections(detections, scene, matches, ids_by_flight=searching)
    contrails = tabulate_contrails(detections, scene, matches)
    rivals = tabulate_rivals(detections, contrails, scene, matches)
    contrails, statistics = with_rival_probabilities(contrails, rivals), {"counts": matches.counts} | matches.statistics
    return Attribution(detections, contrails, matches.wind_error, statistics, rivals), ledger


def _blind(detections: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """A sighting that was found by looking where a flight had been is no evidence for that flight a second time."""
    traced = detections["origin"] == TRACE_ORIGIN
    ledger.drop("attribution: sighting that an earlier run found along a trace", traced.sum())
    return detections[~traced].reset_index(drop=True)


def _in_fixed_order(detections: pd.DataFrame) -> pd.DataFrame:
    """So that the result does not depend on the order of the rows."""
    keys = ["frame_time", "time", *ENDS]
    detections = detections.assign(frame_time=detections["frame_time"].fillna(detections["time"]))
    if (unplaced := detections[keys].isna().any(axis=1)).any():
        raise InputError(
            f"detection {detections['detection_id'][unplaced].iloc[0]!r}",
            "has no time or no position.",
            "Give every detection a time and two ends, or leave it out.",
        )
    return detections.sort_values([*keys, "detection_id"], ignore_index=True)


def _all_frames(frames: pd.DataFrame, detections: pd.DataFrame) -> pd.DataFrame:
    implied = conform(detections[["frame_time", "satellite_longitude"]].drop_duplicates("frame_time"), FRAMES)
    both = pd.concat([conform(frames, FRAMES), implied]) if len(frames) else implied
    return both.drop_duplicates("frame_time").sort_values("frame_time", ignore_index=True)


def _left_out(waypoints: pd.DataFrame, weather: xr.Dataset, settings: Settings) -> dict[str, np.ndarray]:
    """Flags, by their reason, for the waypoints that cannot have left a contrail."""
    pressure_hpa = standard_pressure_hpa(waypoints["pressure_altitude_m"].to_numpy(float))
    lon, lat = waypoints["lon"].to_numpy(float), waypoints["lat"].to_numpy(float)
    air = sample_weather(weather, ("temperature_k", "height_m"), waypoints["time"], pressure_hpa, lon, lat)
    outside = np.isnan(air["height_m"])
    warm = air["temperature_k"] > settings.attribution.warmest_formation_k
    return {OUTSIDE_WEATHER: outside, TOO_WARM: warm & ~outside}


def _cold_waypoints(
    waypoints: pd.DataFrame, weather: xr.Dataset, settings: Settings
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """With their weather, and with a new segment wherever some are left out; and the flags of those."""
    left_out = _left_out(waypoints, weather, settings)
    cold = take_waypoints(waypoints, ~np.any([*left_out.values()], axis=0))
    air = formation_conditions(cold, weather, settings)[["temperature_k", "rhi", "altitude_m"]]
    return cold.assign(**air.astype(np.float32)), left_out
