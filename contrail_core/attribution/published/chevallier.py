"""The method of Chevallier et al. 2023, sections 3.1 to 3.3, with the statistics of its section 4."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from contrail_core.attribution.candidates import Candidates, Reach, find_candidates, join
from contrail_core.attribution.published.distances import paper_distances_km
from contrail_core.attribution.scene import Matches, Scene, best_rows, spread
from contrail_core.attribution.selection import select
from contrail_core.attribution.sightings import SAMPLE_SHARES, from_frame, unwrapped
from contrail_core.base.geometry.atmosphere import standard_pressure_hpa
from contrail_core.base.geometry.geodesy import KM_PER_DEGREE
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.attribution import AttributionSettings
from contrail_core.flights import sample_weather

UNKNOWN_WIDTH_KM = 4.0  # two pixels


def match_chains(scene: Scene, settings: Settings, ledger: Ledger) -> Matches:
    options, size = settings.attribution, len(scene.lines.lon)
    candidates, distance_km = _filter_candidates(scene, settings)
    line, flight = candidates.line, scene.waypoints["flight"].to_numpy()[candidates.waypoint]
    score = 1 / np.maximum(distance_km, options.chevallier_min_distance_km)
    outlines = _outlines(scene)
    youngest_s, oldest_s = options.chevallier_first_sight_s
    timely = (candidates.age_s >= youngest_s) & (candidates.age_s <= oldest_s)
    in_one_image = assign_within_images(line, score)
    if options.use_tracks:
        starts = np.flatnonzero(timely & (distance_km <= options.chevallier_max_first_distance_km))
        chain, row = _build_chains(scene, outlines, candidates, score, starts, options)
    else:
        starts, chain, row = in_one_image, np.arange(len(in_one_image)), in_one_image
    chain_score = np.bincount(chain, score[row], len(starts))
    chosen, solver = select(chain_score, line[row], chain, options.solver_time_limit_s, ledger)

    links = pd.DataFrame({"chain": chain, "line": line[row], "flight": flight[row], "score": chain_score[chain]})
    links["waypoint"] = candidates.waypoint[row]
    named, named_chain = row[chosen[chain]], chain[chosen[chain]]
    share, runner_up, runner_up_share = _compare_with_rivals(links, chosen)
    track = len(starts) + np.arange(size)
    track[line[named]] = named_chain
    counts = {
        "candidates": len(line),
        "candidates_within_first_sight": int(timely.sum()),
        "chains": len(starts),
        "chains_chosen": int(chosen.sum()),
    }
    statistics = {
        "named_as_within_one_image": int(np.isin(named, in_one_image).sum()),
        "solver": solver,
        **_describe_origins(scene, outlines, candidates, starts, links, chosen, options),
    }
    return Matches(
        track=track,
        named=candidates.take(named),
        confidence=spread(size, line[named], share[named_chain]),
        runner_up=spread(size, line[named], runner_up[named_chain], -1),
        runner_up_confidence=spread(size, line[named], runner_up_share[named_chain]),
        counts=counts,
        statistics=statistics,
    )


def assign_within_images(line: np.ndarray, score: np.ndarray) -> np.ndarray:
    """Eq. 4. Its only constraint is one flight a polygon, so each polygon's best candidate is the optimum."""
    return best_rows(line, score)


def _filter_candidates(scene: Scene, settings: Settings) -> tuple[Candidates, np.ndarray]:
    """Section 3.1: traces within one degree and seven degrees of heading, and their distances."""
    options, lines = settings.attribution, scene.lines
    angle_rad = float(np.radians(options.chevallier_max_angle_deg))
    reach = Reach(KM_PER_DEGREE, 0.0, KM_PER_DEGREE, angle_rad, 0.0, angle_rad)
    found = join(list(find_candidates(lines, scene.waypoints, scene.weather, reach, settings)))
    distances = paper_distances_km(
        lines.half_km[found.line, None] * SAMPLE_SHARES, lines.bend_km[found.line], found.across_km
    )
    return found, distances[options.chevallier_distance]


def _outlines(scene: Scene) -> np.ndarray:
    """(line, corner, lon or lat): a band of the line's width, with longitudes continuous across the scene."""
    lines = unwrapped(scene.lines)
    half_width_km = np.nan_to_num(lines.width_km, nan=UNKNOWN_WIDTH_KM)[:, None] / 2
    along_km = lines.half_km[:, None] * np.append(SAMPLE_SHARES, SAMPLE_SHARES[::-1])
    across_km = np.hstack([lines.bend_km + half_width_km, lines.bend_km[:, ::-1] - half_width_km])
    return np.stack(from_frame(lines, np.arange(len(lines.lon))[:, None], along_km, across_km), -1)


def _overlaps(
    scene: Scene, outlines: np.ndarray, movers: Candidates, frame: int, options: AttributionSettings
) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 5: move polygons to another frame with the wind at their candidates' heights.

    Returns the pairs of a mover and a line of that frame that overlap and have nearly the same heading.
    """
    lines, line = scene.lines, movers.line
    first, last = lines.frame.searchsorted([frame, frame + 1])
    if first == last or not len(line):
        return np.zeros(0, int), np.zeros(0, int)
    flown = scene.waypoints.iloc[movers.waypoint]
    sunk_m = np.nan_to_num(flown["altitude_m"].to_numpy() - movers.height_m)
    pressure_hpa = standard_pressure_hpa(flown["pressure_altitude_m"].to_numpy() - sunk_m)
    east_km, north_km = lines.parallax[line].mean(1).T * movers.height_m
    lon, lat = lines.lon[line] - east_km / lines.km_per_lon[line], lines.lat[line] - north_km / KM_PER_DEGREE
    time = pd.to_datetime(lines.time_s[line], unit="s")
    u, v = sample_weather(scene.weather, ("u_m_s", "v_m_s"), time, pressure_hpa, lon, lat).values()
    step_s = scene.frames["frame_time"].iloc[frame] - scene.frames["frame_time"].iloc[lines.frame[line[0]]]
    shift = np.column_stack([u / lines.km_per_lon[line], v / KM_PER_DEGREE]) * step_s.total_seconds() / 1000
    moved = shapely.polygons(outlines[line] + np.nan_to_num(shift)[:, None])
    mover, hit = shapely.STRtree(shapely.polygons(outlines[first:last])).query(moved, "intersects")
    hit += first
    cosine = lines.east[line[mover]] * lines.east[hit] + lines.north[line[mover]] * lines.north[hit]
    parallel = np.abs(cosine) >= np.cos(np.radians(options.chevallier_max_angle_deg))
    return mover[parallel], hit[parallel]


def _build_chains(
    scene: Scene,
    outlines: np.ndarray,
    candidates: Candidates,
    score: np.ndarray,
    starts: np.ndarray,
    options: AttributionSettings,
) -> tuple[np.ndarray, np.ndarray]:
    """Algorithms 1 and 2, for all chains at once. Returns each link's chain and its row among the candidates."""
    lines, flight = scene.lines, scene.waypoints["flight"].to_numpy()[candidates.waypoint]
    keys = candidates.line.astype(np.int64) * (flight.max(initial=0) + 1) + flight
    best_of_key = best_rows(keys, score)
    row_of_key = pd.Series(best_of_key, keys[best_of_key])
    start_frames, started_s = lines.frame[candidates.line[starts]], lines.time_s[candidates.line[starts]]
    chain = row = np.zeros(0, int)
    links = []
    for frame in range(len(scene.frames)):
        new = np.arange(*start_frames.searchsorted([frame, frame + 1]))
        chain, row = np.append(chain, new), np.append(row, starts[new])
        links.append((chain, row))
        mover, hit = _overlaps(scene, outlines, candidates.take(row), frame + 1, options)
        # A successor has to pass the filters for the chain's flight too. Of several, the nearest is taken.
        found = row_of_key.index.get_indexer(hit * (flight.max(initial=0) + 1) + flight[row[mover]])
        valid = (found >= 0) & (lines.time_s[hit] - started_s[chain[mover]] <= options.longest_lifetime_s)
        mover, successor = mover[valid], best_of_key[found[valid]]
        best = best_rows(mover, score[successor])
        chain, row = chain[mover[best]], successor[best]
    chain, row = map(np.concatenate, zip(*links, strict=True))
    return chain, row


def _compare_with_rivals(links: pd.DataFrame, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each chosen chain: its share of the score against the best chain of another flight that claims one of its
    polygons, a waypoint of that flight, and that chain's share. The paper has no confidence; this only ranks."""
    pairs = links[chosen[links["chain"]]].merge(links, on="line", suffixes=("", "_rival"))
    pairs = pairs[pairs["flight"] != pairs["flight_rival"]]
    rival = pairs.iloc[best_rows(pairs["chain"].to_numpy(), pairs["score_rival"].to_numpy())]
    chain, share = rival["chain"].to_numpy(), (rival["score"] / (rival["score"] + rival["score_rival"])).to_numpy()
    size = len(chosen)
    return (
        spread(size, chain, share, 1.0),
        spread(size, chain, rival["waypoint_rival"], -1),
        spread(size, chain, 1 - share),
    )


def _describe_origins(
    scene: Scene,
    outlines: np.ndarray,
    candidates: Candidates,
    starts: np.ndarray,
    links: pd.DataFrame,
    chosen: np.ndarray,
    options: AttributionSettings,
) -> dict[str, Any]:
    """Sections 4.1.2, 4.1.3 and 4.2.2: isolated contrails, and those that formed in an empty area."""
    lines, first_line = scene.lines, candidates.line[starts]
    times_s = pd.Series(lines.time_s[links["line"]]).groupby(links["chain"])
    frames_seen, lasted_s = times_s.size().to_numpy(), (times_s.max() - times_s.min()).to_numpy()
    isolated = chosen & (np.bincount(first_line)[first_line] == 1)
    preceded = np.zeros(len(lines.lon), bool)
    for frame in np.unique(lines.frame[first_line]):
        movers = candidates.take(starts[lines.frame[first_line] == frame])
        preceded[movers.line[_overlaps(scene, outlines, movers, frame - 1, options)[0]]] = True
    return {
        "isolated": int(isolated.sum()),
        "isolated_lasting_an_hour": int((isolated & (lasted_s > 3600) & (frames_seen >= 3)).sum()),
        "isolated_seen_once": int((isolated & (frames_seen == 1)).sum()),
        "formed_in_empty_area": int((chosen & (frames_seen > 1) & ~preceded[first_line]).sum()),
        "formed_among_others": int((chosen & (frames_seen > 1) & preceded[first_line]).sum()),
    }
