"""Find paths, judge them, and let the winners inform the next round.

Beside each trace runs a decoy, along which nobody flew. What the judge finds there is what chance gives in that place.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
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
from contrail_core.attribution.traces.rivals import Claimants, claimants_of, explained_away, rival_claims
from contrail_core.attribution.traces.stretches import whole_segments, widened
from contrail_core.attribution.traces.strips import Strips

ROUNDS = 3
_DECOY_KM = 9.0
_STRETCHES_BEYOND = 3
_STRETCHES_AT_ONCE = 1_500
_HOPELESS = 0.05

Arrays = TypeVar("Arrays", Strips, Prior, Paths, Judgement)


class Part(NamedTuple):
    """Some of the stretches that were examined, with their paths in the first round."""

    rows: np.ndarray
    prior: Prior
    paths: Paths


@dataclass(frozen=True)
class Promising:
    """All stretches that were examined, and the parts in which the likeliest path has a line, whoever's it may be."""

    stretches: pd.DataFrame  # its index counts its rows
    strips: Strips
    neighbours: Surroundings
    traces: list[Part]
    decoys: list[Part]


class Round(NamedTuple):
    rows: np.ndarray  # of the stretches that were examined
    paths: Paths
    judgement: Judgement
    clues: Callable[[], Iterator[Clues]]  # makes them part by part, since all at once would take much memory


def promising(stretches: pd.DataFrame, strips: Strips) -> Promising:
    """`stretches` has a row for each of the strips', with the wind's `uncertainty_m_s` and what `Clues` needs."""
    traces: list[Part] = []
    decoys: list[Part] = []
    for part in whole_segments(strips.segment, 3 * _STRETCHES_AT_ONCE):
        some, spread_m_s = _take(strips, part), np.hypot(stretches["uncertainty_m_s"].to_numpy()[part], OWN_DRIFT_M_S)
        ratios = line_ratios(some)
        for found, aside_km in ((traces, 0.0), (decoys, _DECOY_KM)):
            prior = Prior(np.zeros(len(ratios)), spread_m_s, np.full_like(some.age_s, aside_km))
            paths = find_paths(some, ratios, prior)
            kept = np.flatnonzero(widened(paths.present, some.segment, _STRETCHES_BEYOND) & some.seen.any(axis=1))
            if len(kept):
                found.append(Part(part.start + kept, _take(prior, kept), _take(paths, kept)))
    return Promising(stretches, strips, neighbours_of(stretches, strips), traces, decoys)


def rounds(found: Promising, network: Network) -> Iterator[Round]:
    """Later rounds leave out the stretches that the first found hopeless. There are none if that is all of them."""
    last = _judged(partial(_first_clues, found, found.traces), network)
    yield last
    cells, examined = found.strips.without_profiles(), len(found.stretches)
    is_hopeful = last.judgement.right.max(axis=1) >= _HOPELESS
    kept = np.flatnonzero(widened(is_hopeful, cells.take(last.rows).segment, _STRETCHES_BEYOND))
    if not len(kept):
        return
    rows, offset_km, judgement = last.rows[kept], last.paths.offset_km[kept], _take(last.judgement, kept)
    stretches, cells, neighbours = found.stretches.iloc[rows], cells.take(rows), found.neighbours.take(rows)
    at_first, by_chance = _ever_shows(last, examined), np.zeros(examined)
    if found.decoys:
        by_chance = _ever_shows(_judged(partial(_first_clues, found, found.decoys), network), examined)
    claimants: list[Claimants] = []
    for _ in range(ROUNDS - 1):
        shares = contrail_shares(found.neighbours, at_first, by_chance, _ever_shows(last, examined))
        prior = refit_prior(cells, neighbours, offset_km, judgement.shows, stretches["uncertainty_m_s"].to_numpy())
        claimants = [*claimants[:1], claimants_of(cells, offset_km, *judgement)]
        told = stretches.join(shares).assign(segment=cells.segment)
        yield (last := _judged(partial(_later_clues, found.strips, told, prior, claimants), network))
        offset_km, judgement = last.paths.offset_km, last.judgement


def _first_clues(found: Promising, parts: list[Part]) -> Iterator[Clues]:
    return (Clues(found.stretches.iloc[rows], found.strips.take(rows), prior, paths) for rows, prior, paths in parts)


def _later_clues(strips: Strips, stretches: pd.DataFrame, prior: Prior, claimants: list[Claimants]) -> Iterator[Clues]:
    """`claimants` are those of the first round and, if there has been another, those of the latest."""
    for part in whole_segments(stretches["segment"].to_numpy(), _STRETCHES_AT_ONCE):
        some, expected = strips.take(stretches.index.to_numpy()[part]), _take(prior, part)
        claims = [rival_claims(some, each) for each in claimants]
        paths = find_paths(some, explained_away(line_ratios(some), claims[-1]), expected)
        yield Clues(stretches.iloc[part], some, expected, paths, claims[-1], claims[0])


def _judged(clues: Callable[[], Iterator[Clues]], network: Network) -> Round:
    rows, paths, judgements = zip(*((it.stretches.index, it.paths, judge(it, network)) for it in clues()), strict=True)
    return Round(np.concatenate(rows), _joined(paths), _joined(judgements), clues)


def _joined(parts: tuple[Arrays, ...]) -> Arrays:
    return type(parts[0])(*map(np.concatenate, zip(*parts, strict=True)))


def _take(arrays: Arrays, rows: np.ndarray | slice) -> Arrays:
    return type(arrays)(*(values[rows] for values in arrays))


def _ever_shows(judged: Round, examined: int) -> np.ndarray:
    """For each stretch that was examined, the probability that its contrail shows in some frame."""
    return spread(examined, judged.rows, judged.judgement.shows.max(axis=1), 0.0)
