"""Frames that come closer than the model's ten minutes are dealt into series, whose answers are then pooled.

Sightings a minute apart share their errors. Taken as independent, they would teach the model a wind that is not there.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from contrail_core.attribution.lines.chains import find_conflicts, follow_traces, spans_of, summarise_spans
from contrail_core.attribution.lines.coverage import coverage_of, exposure_of
from contrail_core.attribution.lines.model import Model, fit_model
from contrail_core.attribution.lines.motion import Winds
from contrail_core.attribution.lines.observations import Observations
from contrail_core.attribution.lines.posterior import Posterior, gather_chains
from contrail_core.attribution.lines.tracking import Tracks, tracks_from
from contrail_core.attribution.scene import Scene
from contrail_core.attribution.sightings import Lines
from contrail_core.base.settings import Settings

_INDEPENDENT_S = 600.0
_SHARPENING = 1.4


def fit_in_series(scene: Scene, seen: Observations, settings: Settings) -> tuple[Model, Posterior]:
    """Eq. 29. The model is that of the series with the most lines."""
    count = round(_INDEPENDENT_S / max(np.median(seen.coverage.interval_s), _INDEPENDENT_S / 10))
    if count < 2:
        return fit_model(seen, settings, scene.estimates)
    series, models, votes, others = seen.lines.frame % count, [], [], []
    for each in pd.Series(series).value_counts().index:
        is_own = series == each
        line, row = np.flatnonzero(is_own), np.flatnonzero(is_own[seen.candidates.line])
        own = _series_of(scene, seen, line, row, slice(each, None, count), settings)
        model, found = fit_model(own, settings, scene.estimates)
        chain, _, beside = follow_traces(found.chains, found.tracks, own)
        votes.append(found.chains.iloc[chain[beside >= 0]].assign(row=row[beside[beside >= 0]]))
        not_contrail = np.column_stack([found.cloud.sum(1), found.ground])
        others.append(pd.DataFrame(not_contrail[found.tracks.label], line))
        models.append(model)
    tracks = fit_model(seen, settings, models[0].estimates(seen), rounds=2)[1].tracks

    # Each line votes with the probabilities that its series gave it.
    row, probability, odds = pd.concat(votes)[["row", "probability", "odds"]].to_numpy().T
    tracks = _cut_by_flight(seen, tracks, row.astype(int), probability)
    row, sizes = row.astype(int), tracks.stops - tracks.starts
    weight = 1 / sizes[tracks.label[seen.candidates.line[row]]]
    chains = gather_chains(
        seen, tracks, row, probability * weight, odds=odds * weight, probability=probability * weight
    )
    spans = spans_of(chains, tracks, seen)
    chains = chains.join(summarise_spans(spans)).assign(contested=False)
    listed = np.bincount(chains["track"], chains["probability"], len(sizes))[:, None]
    cloud, ground = pd.concat(others).sort_index().groupby(tracks.label).mean().to_numpy().T
    unlisted = np.maximum(1 - listed - (cloud + ground)[:, None], 1e-12)
    # Series that agree know more than one alone, so the likeliest explanation gains.
    sharpened = chains["probability"] ** _SHARPENING
    rest = (1 - listed[:, 0]).clip(0) ** _SHARPENING
    total = np.bincount(chains["track"], sharpened, len(sizes)) + rest
    chains["probability"], scale = sharpened / total[chains["track"]], rest / total / (1 - listed[:, 0]).clip(1e-12)
    listed, unlisted, cloud, ground = (
        1 - (rest / total)[:, None],
        unlisted * scale[:, None],
        cloud * scale,
        ground * scale,
    )
    conflicts = find_conflicts(chains, spans, settings)
    return models[0], Posterior(tracks, chains, conflicts, listed, unlisted, 0 * unlisted, cloud[:, None], ground)


def _cut_by_flight(seen: Observations, tracks: Tracks, row: np.ndarray, probability: np.ndarray) -> Tracks:
    """A track can pass from one contrail to another where the two fuse. Each line goes with the flight that has the
    most votes in the minutes around it."""
    line, step = seen.candidates.line[row], np.rint(seen.lines.time_s / (_INDEPENDENT_S / 3))
    votes = pd.DataFrame({"track": tracks.label[line], "flight": seen.flight[seen.candidates.waypoint[row]]})
    votes = pd.concat(votes.assign(step=step[line] + later, probability=probability) for later in (-1, 0, 1))
    totals = votes.groupby(["track", "step", "flight"], as_index=False)["probability"].sum()
    winners = totals.sort_values("probability", kind="stable").drop_duplicates(["track", "step"], keep="last")
    lines = pd.DataFrame({"track": tracks.label, "step": step}).merge(winners, how="left")
    lines["flight"] = lines.groupby("track")["flight"].ffill().groupby(lines["track"]).bfill().fillna(-1)
    return tracks_from(lines.groupby(["track", "flight"]).ngroup().to_numpy())


def _series_of(
    scene: Scene, seen: Observations, line: np.ndarray, row: np.ndarray, frames: slice, settings: Settings
) -> Observations:
    """With only those lines, their rows of the candidates, and their frames."""
    lines = Lines(*(column[line] for column in seen.lines))
    lines, winds = lines._replace(frame=lines.frame // frames.step), Winds(*(column[line] for column in seen.winds))
    scene = replace(scene, lines=lines, frames=scene.frames.iloc[frames])
    coverage = coverage_of(scene, winds, settings.attribution.longest_gap_s)
    renumbered = line.searchsorted(seen.candidates.line[row]).astype(np.int32)
    return replace(
        seen,
        lines=lines,
        score=seen.score[line],
        winds=winds,
        candidates=seen.candidates.take(row)._replace(line=renumbered),
        aligned=seen.aligned.take(row)._replace(line=renumbered),
        airway_flux=seen.airway_flux[line],
        coverage=coverage,
        exposure=exposure_of(scene, coverage, seen.suitable),
    )
