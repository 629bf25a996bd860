"""Find paths, judge them, and let the winners inform the next round."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from contrail_core.attribution.scene import spread
from contrail_core.attribution.traces.judge import Clues, Verdict, judge
from contrail_core.attribution.traces.neighbours import contrail_shares, neighbours_of, refit_prior
from contrail_core.attribution.traces.network import Network
from contrail_core.attribution.traces.paths import Prior, find_paths, line_ratios
from contrail_core.attribution.traces.rivals import explained_away, rival_claims
from contrail_core.attribution.traces.stations import whole_segments, widened
from contrail_core.attribution.traces.strips import OFFSETS, REACH_KM, Strips
from contrail_core.base.frame import PROBABILITY_STEPS

ROUNDS = 3
_STATIONS_BEYOND = 3
_STATIONS_AT_ONCE = 5_000
_HOPELESS = 0.08


def promising(stations: pd.DataFrame, strips: Strips) -> tuple[pd.DataFrame, Strips]:
    """The stations near which the likeliest path has a contrail, whoever's it may be."""
    present = np.zeros(len(stations), bool)
    for part in whole_segments(strips.segment, _STATIONS_AT_ONCE):
        some = Strips(*(values[part] for values in strips))
        ratios = line_ratios(some.evidence, some.probability)
        present[part] = find_paths(some, ratios, _first_prior(stations.iloc[part], some)).present
    kept = np.flatnonzero(widened(present, strips.segment, _STATIONS_BEYOND) & strips.seen.any(axis=1))
    return stations.iloc[kept].reset_index(drop=True), strips.take(kept)


def rounds(stations: pd.DataFrame, strips: Strips, network: Network) -> Iterator[tuple[Clues, Verdict]]:
    """Later rounds leave out the stations that the first found hopeless, so each has its own `stations`.

    `stations` has a row for each of the strips', with the wind's `uncertainty_m_s` and the `blind_confidence`.
    """
    ratios, prior = line_ratios(strips.evidence, strips.probability), _first_prior(stations, strips)
    has_evidence = bool(strips.evidence.any())
    clues = Clues(stations, strips, prior, find_paths(strips, ratios, prior), None, None, has_evidence)
    verdict = judge(clues, network)
    yield clues, verdict

    kept = np.flatnonzero(widened(verdict.right.max(axis=1) >= _HOPELESS, strips.segment, _STATIONS_BEYOND))
    if not len(kept):
        yield from [(clues, verdict)] * (ROUNDS - 1)
        return
    everyone, marked = neighbours_of(stations, strips), _marked_share(strips, clues.paths.offset_km)
    neighbours, offset_km, shows = everyone.take(kept), clues.paths.offset_km[kept], verdict.shows[kept]
    del clues  # so that the strips can be freed
    stations, strips, ratios = stations.iloc[kept], strips.take(kept), ratios[kept]
    for _ in range(ROUNDS - 1):
        prior = refit_prior(strips, neighbours, offset_km, shows, stations["uncertainty_m_s"].to_numpy())
        claims = rival_claims(strips, offset_km, shows)
        paths = find_paths(strips, explained_away(ratios, claims), prior)
        shares = contrail_shares(everyone, spread(len(marked), kept, shows.max(axis=1), 0.0), marked)[kept]
        clues = Clues(stations, strips, prior, paths, claims, shares, has_evidence)
        verdict = judge(clues, network)
        yield clues, verdict
        offset_km, shows = paths.offset_km, verdict.shows
        del clues, claims  # before the next round makes its own


def _marked_share(strips: Strips, offset_km: np.ndarray) -> np.ndarray:
    """For each station, the mask's mean probability in the three cells where its path has the most."""
    offset = (np.rint(offset_km).astype(int) + REACH_KM).clip(0, OFFSETS - 1)
    on_path = np.take_along_axis(strips.probability, offset[..., None], axis=2)[..., 0]
    return np.sort(on_path, axis=1)[:, -3:].mean(axis=1) / PROBABILITY_STEPS


def _first_prior(stations: pd.DataFrame, strips: Strips) -> Prior:
    return Prior(np.zeros(len(stations)), stations["uncertainty_m_s"].to_numpy(copy=True), np.zeros_like(strips.age_s))
