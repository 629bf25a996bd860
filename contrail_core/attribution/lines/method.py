"""Fit the model, choose the chains, and say how sure each is."""

from typing import Any

import numpy as np
import pandas as pd

from contrail_core.attribution.candidates import Candidates
from contrail_core.attribution.lines.chains import follow_traces, join_parts
from contrail_core.attribution.lines.model import Model
from contrail_core.attribution.lines.observations import Observations, observe
from contrail_core.attribution.lines.pooling import fit_in_series
from contrail_core.attribution.lines.posterior import Posterior
from contrail_core.attribution.lines.tracking import Tracks
from contrail_core.attribution.lines.wind_error import wind_error_field
from contrail_core.attribution.scene import CLOUD, FLIGHT, GROUND, UNLISTED, Matches, Scene, best_rows, spread
from contrail_core.attribution.selection import select
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.base.settings.attribution import AttributionSettings

_CONTESTED = "Another contrail needs the same part of this flight."
_TOO_EARLY = "Its trace came beside this track only later."
_TOO_LATE = "No flight is named for sightings that come later than a contrail's longest lifetime."


def match_jointly(scene: Scene, settings: Settings, ledger: Ledger) -> Matches:
    """Join a scene's lines into contrails, and name the flight of each with the probability that it is right."""
    options, lines, seen = settings.attribution, scene.lines, observe(scene, settings)
    if outside := int(seen.winds.outside.sum()):
        ledger.warn(f"{outside} detection(s) lie beyond the weather. They are tracked with the nearest wind there is.")
    model, posterior = fit_in_series(scene, seen, settings)
    tracks, chains, count = posterior.tracks, posterior.chains, len(posterior.tracks.first)
    named, solver = _choose(posterior, options, ledger)
    others = chains[chains["flight"] != spread(count, named["track"], named["flight"], -1)[chains["track"]]]
    second = others.iloc[best_rows(others["track"].to_numpy(), others["probability"].to_numpy())]

    confidence = spread(count, named["track"], named["probability"])

    joined = join_parts(named, count, options.longest_gap_s) if options.use_tracks else np.arange(count)
    # A contrail of several tracks has the runner-up and the rivals of the one that is named most surely.
    speaker = best_rows(joined, np.nan_to_num(confidence))[joined][tracks.label]
    # What outlasts the longest lifetime becomes a contrail of its own, with no flight.
    time_s = pd.Series(lines.time_s)
    since_first_s = time_s - time_s.groupby(speaker).transform("min")
    lifetimes = ((since_first_s - 1).clip(0) // options.longest_lifetime_s).to_numpy(int)
    # So do a track's first lines if its flight had not yet passed them.
    sightings = _sightings_of(named, tracks, seen)
    early = np.isfinite(confidence[tracks.label]) & ~np.isin(np.arange(len(speaker)), sightings.line)
    contrail, nameless = speaker + count * (2 * lifetimes + early), (lifetimes > 0) | early
    _, first_line = np.unique(contrail, return_index=True)
    rivals = pd.DataFrame({"line": first_line, "track": speaker[first_line]}).merge(_explanations(posterior, seen))
    for flagged, why in ((early, _TOO_EARLY), (lifetimes > 0, _TOO_LATE)):
        rivals.loc[flagged[rivals["line"]] & (rivals["explanation"] == FLIGHT), "evidence"] = why
    measured = model.wind_error.measurements
    return Matches(
        track=contrail,
        named=sightings.take(~nameless[sightings.line]),
        confidence=np.where(nameless, np.nan, confidence[tracks.label]),
        runner_up=np.where(nameless, -1, spread(count, second["track"], second["waypoint"], -1)[speaker]),
        runner_up_confidence=np.where(nameless, np.nan, spread(count, second["track"], second["probability"])[speaker]),
        counts={"candidates": len(seen.candidates.line), "chains": len(chains), "chains_chosen": len(named)},
        statistics={"solver": solver, **_describe(model, posterior, seen)},
        wind_error=wind_error_field(model.wind_error, lines.lon, lines.lat, lines.time_s)
        if len(measured.track)
        else None,
        estimates=model.estimates(seen),
        rivals=rivals,
    )


def _choose(posterior: Posterior, options: AttributionSettings, ledger: Ledger) -> tuple[pd.DataFrame, dict[str, int]]:
    """Eq. 22: the chains that name the most sightings rightly, in expectation, and how the solver fared."""
    tracks, chains, conflicts = posterior.tracks, posterior.chains, posterior.conflicts
    track, probability = chains["track"].to_numpy(), chains["probability"].to_numpy()
    scores = probability * (tracks.stops - tracks.starts)[track] * (probability >= options.min_confidence)
    # There is a rule for each track, over its chains, and one for each conflict, over its two.
    rule = np.append(track, len(tracks.first) + np.arange(len(conflicts)).repeat(2))
    chosen, solver = select(
        scores, rule, np.append(np.arange(len(track)), conflicts), options.solver_time_limit_s, ledger
    )
    return chains[chosen], solver


def _sightings_of(named: pd.DataFrame, tracks: Tracks, seen: Observations) -> Candidates:
    """A row for each line of the named chains, from the first that has the trace beside it. Later ones age on."""
    chain, line, row = follow_traces(named, tracks, seen)
    last = np.maximum.accumulate(np.where(row >= 0, np.arange(len(row)), 0))
    has_begun = (row[last] >= 0) & (chain[last] == chain)
    found, line, row = seen.candidates.take(row[last[has_begun]]), line[has_begun], row[has_begun]
    return found._replace(
        line=line,
        age_s=found.age_s + (seen.lines.time_s[line] - seen.lines.time_s[found.line]),
        across_km=np.where(row[:, None] >= 0, found.across_km, np.nan),
    )


def _explanations(posterior: Posterior, seen: Observations) -> pd.DataFrame:
    """Every explanation of each `track`, with the columns of `Matches.rivals`."""
    chains, tracks = posterior.chains, np.arange(len(posterior.cloud))
    others = {UNLISTED: posterior.unlisted.sum(1), CLOUD: posterior.cloud.sum(1), GROUND: posterior.ground}
    not_listed = sum(others.values())
    flights = chains[["track", "waypoint", "probability", "distance_km", "angle_deg"]].assign(
        explanation=FLIGHT,
        log_evidence=np.log(chains["odds"] * (not_listed / others[CLOUD])[chains["track"]]),
        age_at_first_sight_s=chains["first_age_s"].clip(0),
        evidence=np.where(chains["contested"], _CONTESTED, ""),
    )
    score = pd.Series(seen.lines.score).groupby(posterior.tracks.label).mean()
    on_score = score.map("The detector's mean score is {:.2f}.".format).where(score.notna(), "")
    rest = [
        pd.DataFrame(
            {"track": tracks, "probability": probability, "log_evidence": np.log(probability / others[CLOUD])}
        ).assign(explanation=explanation, waypoint=-1, evidence=on_score)
        for explanation, probability in others.items()
    ]
    return pd.concat([flights, *rest])


def _describe(model: Model, posterior: Posterior, seen: Observations) -> dict[str, Any]:
    counts, (measurements, kernel), track = model.rates.counts, model.wind_error, posterior.tracks.label
    listed_lines, unlisted_lines = posterior.listed[track].sum(), posterior.unlisted[track].sum()
    estimates = {
        "unlisted_share_of_contrails": counts.unlisted / (counts.listed + counts.unlisted),
        "false_share_of_tracks": 1 - (counts.listed + counts.unlisted) / np.hstack(counts).sum(),
        "unlisted_share_of_contrail_lines": unlisted_lines / (listed_lines + unlisted_lines),
        "false_share_of_lines": 1 - (listed_lines + unlisted_lines) / len(track),
        "score_slope": model.rates.scores.slope,
        **model.parameters._asdict(),
    }
    wind_error = {"measurements": len(measurements.track), "first_guess_m_s": seen.wind_prior.size_m_s}
    described = {"estimates": estimates, "wind_error": wind_error | kernel._asdict()}
    return {key: {name: float(f"{value:.3g}") for name, value in part.items()} for key, part in described.items()}
