"""One set of matches from two: the search's contrails, and what the joint method says of the remaining lines."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from contrail_core.attribution.candidates import Candidates, join
from contrail_core.attribution.scene import Matches, Scene, spread, waypoint_before
from contrail_core.attribution.sightings import SAMPLE_SHARES, Lines, lines_of, to_frame
from contrail_core.attribution.traces.cutting import CELL_REACH_KM, pair_points
from contrail_core.attribution.traces.explanations import blind_rivals, runners_up, traced_rivals
from contrail_core.attribution.traces.screening import LinePoints
from contrail_core.attribution.traces.search import OLDEST_S
from contrail_core.attribution.traces.strips import from_map_km, on_map_km
from contrail_core.base.columns import ENDS
from contrail_core.base.geometry.grid import Grid
from contrail_core.base.settings import Settings
from contrail_core.flights.interpolation import seconds

# A contrail that is followed this briefly shows too little of its drift to rule out a neighbour that is not listed.
_BRIEF_S, _BRIEF_WEIGHT = 1_500.0, 0.4  # of its log odds
# Where a contrail hardly shows, it has often ended already.
_USUAL_VISIBILITY, _VISIBILITY_POWER = 0.75, 1.5
# Among many lines that no listed flight made, one of those fits a trace by chance more often.
_SQUARE_KM, _PRIOR_KM = 200.0, 100.0
_NAMED_SHARES, _WEIGHTS_AT_SHARES = (0.25, 0.45), (0.55, 1.0)


@dataclass(frozen=True)
class Traced:
    """What the search found, as rows of the detections table."""

    rows: pd.DataFrame
    line: np.ndarray  # for each row, the blind line that it is or was cut from, or -1
    members: pd.DataFrame  # the points of courses along each `row` that has a flight, in the row's direction
    cells: pd.DataFrame  # all that the search listed
    named: pd.DataFrame  # those of `named_cells`
    line_points: LinePoints
    row_of_point: np.ndarray
    searched_s: np.ndarray  # the times of the frames that were searched
    grid: Grid

    def in_time_order(self) -> "Traced":
        order = self.rows.sort_values(["frame_time", "time", *ENDS, "detection_id"]).index.to_numpy()
        place = order.argsort()
        members = self.members.assign(row=place[self.members["row"]]).sort_values(
            "row", kind="stable", ignore_index=True
        )
        rows = self.rows.iloc[order].reset_index(drop=True)
        return replace(self, rows=rows, line=self.line[order], members=members, row_of_point=place[self.row_of_point])


def merge(traced: Traced, blind: Scene, matches: Matches, settings: Settings) -> tuple[pd.DataFrame, Scene, Matches]:
    """`traced` is in time order."""
    size, options = len(traced.rows), settings.attribution
    scene = replace(blind, lines=lines_of(traced.rows, blind.frames["frame_time"].to_numpy()))
    flight = scene.waypoints["flight"].to_numpy()
    found = _candidates_of_members(traced, scene)
    each = traced.members.groupby("row")
    contrail = spread(size, found.line, each["contrail"].first(), -1)

    # The remaining rows stay in their blind tracks, whose names are weighed anew.
    rest = np.flatnonzero(contrail < 0)
    track = spread(size, rest, matches.track[traced.line[rest]], -1)
    claimed = _candidates_of_pieces(traced, rest, scene, blind.lines, matches.named)
    doubted = _unconfirmed_confidence(traced, claimed, flight[claimed.waypoint], matches)
    doubted = pd.Series(doubted).groupby(track[claimed.line]).transform("mean").to_numpy()
    kept = claimed.take(doubted >= options.min_confidence)
    confidence = spread(size, found.line, _confidence_of_rows(traced))
    confidence[kept.line] = doubted[doubted >= options.min_confidence]

    # A blind track that keeps its name joins the contrail that its other lines went to, if that is the same flight's.
    went = pd.DataFrame({"track": matches.track[traced.line[found.line]], "flight": flight[found.waypoint]})
    went = went.assign(contrail=contrail[found.line])[traced.line[found.line] >= 0].groupby(["track", "flight"]).first()
    joins = pd.MultiIndex.from_arrays([track[kept.line], flight[kept.waypoint]])
    contrail[kept.line] = went["contrail"].reindex(joins).fillna(-1).to_numpy(int)
    first_contrail = matches.track.max() + 1
    track = _within_lifetimes(np.where(contrail < 0, track, first_contrail + contrail), scene.lines, settings)

    named = join([found, kept])
    named = named.take(named.line.argsort())
    first_rows = np.unique(track, return_index=True)[1]
    of_search = contrail[first_rows] >= 0
    best = pd.Series(confidence).groupby(track).transform("max").to_numpy()
    rivals = pd.concat(
        [
            traced_rivals(traced.cells, traced.named, first_rows[of_search], contrail, best),
            blind_rivals(matches, first_rows[~of_search], traced.line, spread(size, claimed.line, doubted), flight),
        ],
        ignore_index=True,
    )
    runner_up, runner_up_confidence = runners_up(
        rivals, track, spread(size, named.line, flight[named.waypoint], -1), flight
    )
    merged = replace(
        matches,
        track=track,
        named=named,
        confidence=confidence,
        runner_up=runner_up,
        runner_up_confidence=runner_up_confidence,
        rivals=rivals,
    )
    return traced.rows, scene, merged


def _confidence_of_rows(traced: Traced) -> np.ndarray:
    """For each row on a course. A lucky piece is no surer than its whole contrail."""
    each, times_s = traced.members.groupby("row"), traced.named.groupby("contrail")["time_s"]
    contrail = each["contrail"].first()
    confidence = np.minimum(each["right"].mean(), contrail.map(traced.members.groupby("contrail")["right"].mean()))
    is_brief = contrail.map(times_s.max() - times_s.min()) < _BRIEF_S
    weight = (each["shows"].sum() / each["right"].sum() / _USUAL_VISIBILITY) ** _VISIBILITY_POWER
    weight *= np.where(is_brief, _BRIEF_WEIGHT, 1)
    weight *= np.interp(contrail.map(_named_share_around(traced, contrail)), _NAMED_SHARES, _WEIGHTS_AT_SHARES)
    return np.where(confidence > 0.5, expit(weight * logit(confidence)), confidence)


def _named_share_around(traced: Traced, contrail_of_row: pd.Series) -> pd.Series:
    """For each contrail, the share with a flight among the other lines in the squares that it passes through."""
    rows = traced.rows.assign(contrail=contrail_of_row.reindex(traced.rows.index, fill_value=-1))
    x, y = on_map_km(traced.grid, rows["lon1"].to_numpy(), rows["lat1"].to_numpy()) // _SQUARE_KM
    lengths_km = rows[["length_km"]].assign(named_km=rows["length_km"].where(rows["contrail"] >= 0, 0))
    square = [rows["frame_time"], x, y]
    all_km, own_km = (lengths_km.groupby(keys).transform("sum") for keys in (square, [*square, rows["contrail"]]))
    others_km = (all_km - own_km).groupby(rows["contrail"]).mean()
    return (others_km["named_km"] + _PRIOR_KM / 2) / (others_km["length_km"] + _PRIOR_KM)


def _candidates_of_members(traced: Traced, scene: Scene) -> Candidates:
    """A row for each sighting on a course. Formation time is fitted as a straight line along it."""
    members, lines = traced.members, scene.lines
    row, start, count = np.unique(members["row"].to_numpy(), return_index=True, return_counts=True)
    x_km, y_km, offset_km = (members[name].to_numpy(float) for name in ("x_km", "y_km", "offset_km"))
    on_trace_km = (x_km + offset_km * members["along_y"].to_numpy(), y_km - offset_km * members["along_x"].to_numpy())
    along_km, across_km = to_frame(lines, members["row"].to_numpy(), *from_map_km(traced.grid, *on_trace_km))

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(np.arange(len(row)).repeat(count), values, len(row)) / count

    def slope(values: np.ndarray) -> np.ndarray:
        from_middle_km = along_km - mean(along_km).repeat(count)
        return mean(from_middle_km * (values - mean(values).repeat(count))) / mean(from_middle_km**2).clip(1e-6)

    born_s = members["born_s"].to_numpy()
    pace_s_km = slope(born_s)
    middle_s = np.minimum(mean(born_s) - pace_s_km * mean(along_km), lines.time_s[row])
    # Between the members the trace is taken as it is, and beyond them it is carried straight on.
    samples_km = lines.half_km[row, None] * SAMPLE_SHARES
    straight_km = slope(across_km).repeat(count) * along_km
    apart_km = 4 * lines.half_km.max() + 1000  # lays all sightings along one axis
    axis_km = along_km + apart_km * np.arange(len(row)).repeat(count)
    order = axis_km.argsort()
    ends = axis_km[order][start, None], axis_km[order][start + count - 1, None]
    wanted_km = (samples_km + apart_km * np.arange(len(row))[:, None]).clip(*ends)
    bent_km = np.interp(wanted_km, axis_km[order], (across_km - straight_km)[order]) if len(row) else wanted_km
    return Candidates(
        line=row,
        waypoint=waypoint_before(scene.waypoints, members["waypoint"].to_numpy(int)[start], middle_s),
        age_s=lines.time_s[row] - middle_s,
        height_m=mean(members["height_m"].to_numpy(float)),
        pace_s_km=pace_s_km,
        overhang_km=np.zeros(len(row)),
        across_km=bent_km + slope(across_km)[:, None] * samples_km,
    )


def _candidates_of_pieces(
    traced: Traced, rows: np.ndarray, scene: Scene, blind: Lines, named: Candidates
) -> Candidates:
    """What the joint method said of the lines that these rows come from, moved to the middle of each row."""
    candidate = spread(len(blind.lon), named.line, np.arange(len(named.line)), -1)[traced.line[rows]]
    rows, given = rows[candidate >= 0], named.take(candidate[candidate >= 0])
    is_cut = np.bincount(traced.line[traced.line >= 0])[given.line] > 1
    along_km, _ = to_frame(blind, given.line, scene.lines.lon[rows], scene.lines.lat[rows])
    age_s = np.maximum(given.age_s - is_cut * along_km * given.pace_s_km, 0)
    moved = waypoint_before(scene.waypoints, given.waypoint, scene.lines.time_s[rows] - age_s)
    across_km = np.where(is_cut[:, None], np.nan, given.across_km)
    return given._replace(line=rows, age_s=age_s, waypoint=np.where(is_cut, moved, given.waypoint), across_km=across_km)


def _unconfirmed_confidence(traced: Traced, claimed: Candidates, flight: np.ndarray, matches: Matches) -> np.ndarray:
    """For each row that the joint method named and the search did not. Where the search looked, it has the say."""
    size, points = len(traced.rows), traced.line_points
    claimant = spread(size, claimed.line, flight, -1)[traced.row_of_point]
    asked = np.flatnonzero(claimant >= 0)
    pairs = pair_points(LinePoints(*(each[asked] for each in points)), traced.cells, CELL_REACH_KM)
    agrees = claimant[asked[pairs.first]] == traced.cells["flight"].to_numpy()[pairs.second]
    right = np.zeros(len(claimant))
    np.maximum.at(right, asked[pairs.first[agrees]], traced.cells["right"].to_numpy()[pairs.second[agrees]])
    right = (np.bincount(traced.row_of_point, right, size) / np.bincount(traced.row_of_point, None, size).clip(1))[
        claimed.line
    ]
    blind = matches.confidence[traced.line[claimed.line]]
    looked = np.isin(seconds(traced.rows["frame_time"])[claimed.line], traced.searched_s) & (claimed.age_s < OLDEST_S)
    return np.where(looked, np.minimum(right, blind), blind)


def _within_lifetimes(track: np.ndarray, lines: Lines, settings: Settings) -> np.ndarray:
    """What outlasts the longest lifetime becomes a track of its own."""
    since_s = lines.time_s - pd.Series(lines.time_s).groupby(track).transform("min").to_numpy()
    return track + (track.max() + 1) * ((since_s - 1).clip(0) // settings.attribution.longest_lifetime_s).astype(int)
