"""Link, weigh and learn in turn; then choose the chains and say how sure each is."""

from typing import Any

import numpy as np
import pandas as pd

from contrail_core.attribution.candidates import Candidates
from contrail_core.attribution.joint.chains import follow_traces, join_parts
from contrail_core.attribution.joint.model import Belief, Model
from contrail_core.attribution.joint.wind_error import field_of
from contrail_core.attribution.scene import Matches, Scene, best_rows, spread
from contrail_core.attribution.selection import select
from contrail_core.ledger import Ledger
from contrail_core.settings import Settings

ROUNDS = 4


def match_jointly(scene: Scene, settings: Settings, ledger: Ledger) -> Matches:
    model = fit_model(scene, settings)
    if outside := int(model.winds.outside.sum()):
        ledger.warn(f"{outside} detection(s) lie beyond the weather. They are tracked with the nearest wind there is.")
    return _name_flights(model, model.believe(settings.attribution.evidence_weight), ledger)


def fit_model(scene: Scene, settings: Settings) -> Model:
    model, options = Model(scene, settings), settings.attribution
    steps = 2 if options.learn_parameters else 0
    for _ in range(ROUNDS):
        model.link()
        model.learn_parameters(steps)
        belief = model.believe()
        if options.learn_parameters:
            model.learn_rates(belief)
        if options.learn_layers:
            model.learn_layers(belief)
        if options.learn_wind_error:
            model.learn_wind_error(belief, steps)
        model.gather_evidence()
    return model


def _name_flights(model: Model, belief: Belief, ledger: Ledger) -> Matches:
    options, lines, tracks, chains = model.options, model.lines, belief.tracks, belief.chains
    track, probability, count = chains["track"].to_numpy(), chains["probability"].to_numpy(), len(tracks.first)
    # The score is the number of sightings that a chain can be expected to name rightly.
    scores = probability * np.diff(tracks.starts)[track] * (probability >= options.min_confidence)
    rule = np.append(track, count + np.arange(len(belief.rivals)).repeat(2))
    chosen, solver = select(
        scores, rule, np.append(np.arange(len(track)), belief.rivals), options.solver_time_limit_s, ledger
    )
    named = chains[chosen]
    others = chains[chains["flight"] != spread(count, named["track"], named["flight"], -1)[track]]
    second = others.iloc[best_rows(others["track"].to_numpy(), others["probability"].to_numpy())]

    contrail = join_parts(named, count, options.longest_gap_s) if options.use_tracks else np.arange(count)
    contrail, time_s = contrail[tracks.label], pd.Series(lines.time_s)
    # What outlasts the longest lifetime becomes a track of its own, with no flight.
    lifetimes = (
        (time_s - time_s.groupby(contrail).transform("min") - 1).clip(0) // options.longest_lifetime_s
    ).to_numpy(int)
    late, label = lifetimes > 0, np.where(lifetimes > 0, count, tracks.label)
    rows = _sightings_of(named, model, belief)
    return Matches(
        track=contrail + count * lifetimes,
        named=rows.take(~late[rows.line]),
        confidence=spread(count + 1, named["track"], named["probability"])[label],
        runner_up=spread(count + 1, second["track"], second["waypoint"], -1)[label],
        runner_up_confidence=spread(count + 1, second["track"], second["probability"])[label],
        counts={"candidates": len(model.candidates.line), "chains": len(chains), "chains_chosen": len(named)},
        statistics={"solver": solver, **_describe(model)},
        wind_error=field_of(lines, model.sites, model.kernel) if len(model.sites.track) else None,
    )


def _sightings_of(named: pd.DataFrame, model: Model, belief: Belief) -> Candidates:
    """A row for each line of the named chains. One with no trace beside it ages on from the sighting before."""
    _, line, row = follow_traces(named, belief.tracks, model.candidates, model.scene)
    found = model.candidates.take(row[np.maximum.accumulate(np.where(row >= 0, np.arange(len(row)), 0))])
    return found._replace(
        line=line,
        age_s=found.age_s + (model.lines.time_s[line] - model.lines.time_s[found.line]),
        across_km=np.where(row[:, None] >= 0, found.across_km, np.nan),
    )


def _describe(model: Model) -> dict[str, Any]:
    listed, unlisted, streaks, ground = model.rates.tracks.tolist()
    estimates = {
        "unlisted_share_of_contrails": unlisted / (listed + unlisted),
        "false_share_of_tracks": (streaks + ground) / (listed + unlisted + streaks + ground),
        **model.parameters._asdict(),
    }
    described = {
        "estimates": estimates,
        "wind_error": {"measurements": len(model.sites.track), **model.kernel._asdict()},
    }
    return {key: {name: float(f"{value:.3g}") for name, value in part.items()} for key, part in described.items()}
