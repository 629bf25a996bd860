"""Find paths, judge them, and let the winners inform the next round.

Beside each trace runs a decoy, along which nobody flew. What the judge finds there is what chance gives in that place.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from contrail_core.attribution.scene import spread
from contrail_core.attribution.traces.judge import Clues, Judgement, Network, judge
from contrail_core.attribution.traces.neighbours import (
    OWN_DRIFT_M_S,
    Surroundings,
    contrail_shares,
    neighbours_of,
    refit_prior,
)
from contrail_core.attribution.traces.paths import Paths, Prior, find_paths, line_ratios
from contrail_core.attribution.traces.rivals import claimants_of, explained_away, rival_claims
from contrail_core.attribution.traces.stretches import whole_segments, widened
from contrail_core.attribution.traces.strips import Strips

ROUNDS = 3
_DECOY_KM = 9.0
_STRETCHES_BEYOND = 3
_STRETCHES_AT_ONCE = 1_500
_HOPELESS = 0.05

Arrays = TypeVar("Arrays", Strips, Prior, Paths, Judgement)


@dataclass(frozen=True)
class Promising:
    """The parts of the strips in which the likeliest path has a line, whoever's it may be.

    The index of each part's `stretches` counts all that were examined, as `neighbours` does.
    """

    traces: list[Clues]
    decoys: list[Clues]
    neighbours: Surroundings


class Round(NamedTuple):
    parts: list[Clues]
    judgement: Judgement  # of all parts, one after another


def promising(stretches: pd.DataFrame, strips: Strips) -> Promising:
    """`stretches` has a row for each of the strips', with the wind's `uncertainty_m_s` and what `Clues` needs."""
    traces: list[Clues] = []
    decoys: list[Clues] = []
    for part in whole_segments(strips.segment, 3 * _STRETCHES_AT_ONCE):
        rows, some = stretches.iloc[part], _take(strips, part)
        ratios, spread_m_s = line_ratios(some), np.hypot(rows["uncertainty_m_s"].to_numpy(), OWN_DRIFT_M_S)
        for found, aside_km in ((traces, 0.0), (decoys, _DECOY_KM)):
            prior = Prior(np.zeros(len(rows)), spread_m_s, np.full_like(some.age_s, aside_km))
            paths = find_paths(some, ratios, prior)
            kept = np.flatnonzero(widened(paths.present, some.segment, _STRETCHES_BEYOND) & some.seen.any(axis=1))
            if len(kept):
                found.append(Clues(rows.iloc[kept], some.take(kept), _take(prior, kept), _take(paths, kept)))
    return Promising(traces, decoys, neighbours_of(stretches, strips))


def rounds(found: Promising, network: Network) -> Iterator[Round]:
    """Later rounds leave out the stretches that the first found hopeless. There are none if that is all of them."""
    first = _judged(found.traces, network)
    yield first
    stretches, strips = pd.concat(each.stretches for each in first.parts), joined_strips(first.parts)
    kept = np.flatnonzero(widened(first.judgement.right.max(axis=1) >= _HOPELESS, strips.segment, _STRETCHES_BEYOND))
    if not len(kept):
        return
    stretches, strips = stretches.iloc[kept], strips.take(kept)
    offset_km, judgement = joined([each.paths for each in first.parts]).offset_km[kept], _take(first.judgement, kept)
    examined, neighbours = found.neighbours.across.shape[1], found.neighbours.take(stretches.index.to_numpy())
    at_first = _ever_shows(first, examined)
    by_chance = _ever_shows(_judged(found.decoys, network), examined) if found.decoys else np.zeros(examined)
    last = first
    for _ in range(ROUNDS - 1):
        shares = contrail_shares(found.neighbours, at_first, by_chance, _ever_shows(last, examined))
        rows, parts = stretches.join(shares), []
        prior = refit_prior(strips, neighbours, offset_km, judgement.shows, stretches["uncertainty_m_s"].to_numpy())
        claimants = claimants_of(strips, offset_km, *judgement)
        for number, part in enumerate(whole_segments(strips.segment, _STRETCHES_AT_ONCE)):
            some, expected = _take(strips, part), _take(prior, part)
            claims = rival_claims(some, claimants)
            paths = find_paths(some, explained_away(line_ratios(some), claims), expected)
            first_claims = claims if last is first else last.parts[number].first_claims
            parts.append(Clues(rows.iloc[part], some, expected, paths, claims, first_claims))
        yield (last := _judged(parts, network))
        offset_km, judgement = joined([each.paths for each in parts]).offset_km, last.judgement


def joined(parts: list[Arrays]) -> Arrays:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def joined_strips(parts: list[Clues]) -> Strips:
    """With the segments numbered through."""
    starts = np.concatenate([np.diff(each.strips.segment, prepend=-1) != 0 for each in parts])
    return joined([each.strips for each in parts])._replace(segment=starts.cumsum())


def _take(arrays: Arrays, rows: np.ndarray | slice) -> Arrays:
    return type(arrays)(*(values[rows] for values in arrays))


def _judged(parts: list[Clues], network: Network) -> Round:
    return Round(parts, joined([judge(clues, network) for clues in parts]))


def _ever_shows(judged: Round, examined: int) -> np.ndarray:
    """For each stretch that was examined, the probability that its contrail shows in some frame."""
    rows = np.concatenate([each.stretches.index for each in judged.parts])
    return spread(examined, rows, judged.judgement.shows.max(axis=1), 0.0)
