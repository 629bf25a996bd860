"""Local search for the division of all lines into tracks that has the highest likelihood (Eq. 19).

Pairs of lines are visited from the likeliest down. At each, the two tracks are merged, swap their tails or trade a
line, if that gains anything. A track's likelihood is summed over all flights and heights, so a track needs no flight,
yet a flight that fits holds it together.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from contrail_core.attribution.lines.likelihood import Evidence, weigh, weigh_tracks
from contrail_core.attribution.lines.pairs import Pairs
from contrail_core.attribution.parameters import Parameters
from contrail_core.base.compiling import as_records, compiled, helper, inlined
from contrail_core.base.workers import spread

_HOPELESS = -4.0  # a pair with a lower log likelihood ratio is not tried
_OUTCLASSED = 8.0  # nor is one this far below the links that both its lines already have
_MODEL_CHANGE = 3.0  # what a better model may still add to that ratio
_SWEEPS = 2
# In tracks with more lines than this, a change is judged by the lines around it, and only weak links are cut.
# Otherwise the time would grow with the square of a track's length.
_JUDGED_WHOLE, _LINES_AROUND, _STRONG_LINK = 16, 6, 6.0
_PARTS = 8  # however many cores there are, so that the result is the same
_CACHE_SLOTS = 1 << 18
_PAIRS_AT_ONCE = 10_000
_MOVES = 7
_MERGE, _SWAP_TAILS, _JOIN_ALONE, _TAKE_B, _TRADE_B, _TAKE_A, _TRADE_A = range(_MOVES)


class Tracks(NamedTuple):
    label: np.ndarray  # for each line; tracks are numbered in the order of their first lines
    members: np.ndarray  # lines, by track and then in order
    starts: np.ndarray  # a track's part of `members`
    stops: np.ndarray
    first: np.ndarray  # each track's first line


class _Search(NamedTuple):
    links: np.recarray  # for each line: its track as a linked list, see `improve_tracks`
    cache: np.recarray  # the log likelihoods of tracks that have been tried
    evidence: Evidence
    parameters: Parameters


def tracks_from(label: np.ndarray) -> Tracks:
    """Lines with the same label form a track."""
    _, first, inverse, sizes = np.unique(label, return_index=True, return_inverse=True, return_counts=True)
    order = first.argsort()
    label, stops = order.argsort()[inverse], sizes[order].cumsum()
    return Tracks(label, label.argsort(kind="stable"), stops - sizes[order], stops, first[order])


def improve_tracks(tracks: Tracks, pairs: Pairs, evidence: Evidence, p: Parameters) -> tuple[Tracks, Pairs]:
    """Eq. 19. Returns better tracks, and the pairs that are worth trying again under a better model."""
    size = len(tracks.label)
    next_line = np.full(size, -1)
    next_line[tracks.members[:-1]] = np.where(np.diff(tracks.label[tracks.members]) == 0, tracks.members[1:], -1)
    links = as_records(
        np.float64,
        first_line=tracks.first[tracks.label],
        next_line=next_line,
        changed_at=0,  # the count of moves at which the line's track last changed
        best_onward=-np.inf,  # the highest log ratio of its pairs with later lines of its track
        best_back=-np.inf,
        key=np.random.default_rng(0).integers(1, 1 << 52, size),  # a sum of these stands for a set of lines
    )
    log_ratio, apart = pairs.log_ratio.copy(), tracks.label[pairs.earlier] != tracks.label[pairs.later]
    log_ratio[apart] = _log_ratios(np.column_stack([pairs.earlier[apart], pairs.later[apart]]), evidence, p)
    pairs = pairs._replace(log_ratio=log_ratio)
    tried = pairs.take(np.argsort(-log_ratio, kind="stable")[: np.count_nonzero(log_ratio > _HOPELESS)])

    def sweep(is_own: np.ndarray) -> None:
        cache = as_records(np.float64, key=np.zeros(_CACHE_SLOTS, int), log_likelihood=0.0)
        _sweep(tried.take(is_own[tried.earlier]), np.flatnonzero(is_own), _Search(links, cache, evidence, p))

    list(spread(sweep, _unconnected_parts(tried, tracks)))
    return tracks_from(links.first_line), pairs.take(log_ratio > _HOPELESS - _MODEL_CHANGE)


def _unconnected_parts(pairs: Pairs, tracks: Tracks) -> list[np.ndarray]:
    """Flags for the lines of each part. No pair and no track joins two parts, so no move in one touches another."""
    count, label = len(tracks.first), tracks.label
    joins = sparse.coo_array(
        (np.ones(len(pairs.later), bool), (label[pairs.earlier], label[pairs.later])), (count, count)
    )
    group = connected_components(joins, directed=False)[1][label]
    part, work = np.zeros(group.max(initial=0) + 1, int), np.bincount(group[pairs.earlier])
    largest_first = np.argsort(-work, kind="stable")
    part[largest_first] = work[largest_first].cumsum() * _PARTS // (len(pairs.earlier) + 1)
    return [part[group] == each for each in np.unique(part)]


def _log_ratios(pairs: np.ndarray, evidence: Evidence, p: Parameters) -> np.ndarray:
    """For each row of two lines: as one track, against each as a track of its own."""

    def of_rows(tracks: np.ndarray) -> np.ndarray:
        starts = np.arange(0, tracks.size, tracks.shape[1])
        return weigh_tracks(tracks.ravel(), starts, starts + tracks.shape[1], evidence, p).log_likelihood

    every = np.arange(len(evidence.lines))[:, None]
    alone, *together = spread(of_rows, [every, *np.array_split(pairs, len(pairs) // _PAIRS_AT_ONCE + 1)])
    return np.concatenate(together) - alone[pairs].sum(axis=1)


@compiled
def _sweep(pairs: Pairs, own_lines: np.ndarray, search: _Search) -> None:
    links, lines = search.links, search.evidence.lines
    tried_at, moves = np.full(len(pairs.earlier), -1), 0
    for _ in range(_SWEEPS):
        moves_before = moves
        for line in own_lines:
            links[line].best_onward = links[line].best_back = -np.inf
        for n, log_ratio in enumerate(pairs.log_ratio):
            a, b = links[pairs.earlier[n]], links[pairs.later[n]]
            across_frames = lines[pairs.earlier[n]].frame != lines[pairs.later[n]].frame
            outclassed = across_frames and log_ratio + _OUTCLASSED < min(a.best_onward, b.best_back)
            if a.first_line != b.first_line and tried_at[n] < max(a.changed_at, b.changed_at) and not outclassed:
                moves += _join(pairs.earlier[n], pairs.later[n], moves + 1, search)
                tried_at[n] = moves
            if a.first_line == b.first_line and across_frames:
                a.best_onward, b.best_back = max(a.best_onward, log_ratio), max(b.best_back, log_ratio)
        for line in own_lines:
            if links[line].first_line == line and links[line].next_line >= 0:
                moves += _split(line, moves + 1, search)
        if moves == moves_before:
            break


@helper
def _lines_of(one: int, other: int, links: np.ndarray) -> np.ndarray:
    """The lines of two tracks, given by their first lines, merged in order. -1 is the empty track."""
    size = 0
    for line in (one, other):
        while line >= 0:
            size, line = size + 1, links[line].next_line
    lines = np.empty(size, np.int64)
    for at in range(size):
        if other < 0 or 0 <= one < other:
            lines[at], one = one, links[one].next_line
        else:
            lines[at], other = other, links[other].next_line
    return lines


@helper
def _judge(lines: np.ndarray, part: np.ndarray, low: int, high: int, search: _Search) -> float:
    """The log likelihood of lines that `part` divides into up to three tracks, as far as it bears on low to high."""
    reach = len(lines) if len(lines) <= _JUDGED_WHOLE else _LINES_AROUND
    total, track = 0.0, np.empty(len(lines), np.int64)
    for which in range(3):
        size = key = 0
        for at in range(max(low - reach, 0), min(high + reach + 1, len(lines))):
            if part[at] == which:
                track[size], size, key = lines[at], size + 1, key + search.links[lines[at]].key
        if size:
            slot = search.cache[key % _CACHE_SLOTS]
            if slot.key != key:
                slot.key, (slot.log_likelihood, _) = key, weigh(track[:size], search.evidence, search.parameters)
            total += slot.log_likelihood
    return total


@helper
def _relink(lines: np.ndarray, part: np.ndarray, move_count: int, links: np.ndarray) -> None:
    last_of_part = np.full(3, -1)
    for at, line in enumerate(lines):
        link, before = links[line], last_of_part[part[at]]
        link.first_line, link.next_line, link.changed_at = line, -1, move_count
        if before >= 0:
            link.first_line, links[before].next_line = links[before].first_line, line
        last_of_part[part[at]] = line


@inlined
def _part_after(move: int, line: int, part: int, a: int, b: int, lines: np.ndarray) -> int:
    """Where a line of a's track (part 0) or b's track (part 1) goes in a move that puts a and b together."""
    if move == _MERGE:
        return 0
    if move in (_SWAP_TAILS, _JOIN_ALONE):
        joined = lines[line].frame <= lines[a].frame if part == 0 else lines[line].frame >= lines[b].frame
        return 0 if joined else 1 if move == _SWAP_TAILS else 1 + part
    mover, movers_part = (b, 1) if move in (_TAKE_B, _TRADE_B) else (a, 0)
    displaced = move in (_TRADE_A, _TRADE_B) and part != movers_part and lines[line].frame == lines[mover].frame
    return 1 - part if line == mover or displaced else part


@helper
def _join(a: int, b: int, move_count: int, search: _Search) -> bool:
    """Make the best move that puts lines a and b in one track, if it gains anything."""
    links, low, high = search.links, np.int64(0), np.int64(0)
    lines = _lines_of(links[a].first_line, links[b].first_line, links)
    present, trial, best = np.empty_like(lines), np.empty_like(lines), np.empty_like(lines)
    for at, line in enumerate(lines):
        present[at] = links[line].first_line != links[a].first_line
        low, high = at if line == a else low, at if line == b else high  # type: ignore[assignment]
    best_total, improved = _judge(lines, present, low, high, search) + 1e-6, False
    for move in range(_MOVES):
        for at, line in enumerate(lines):
            trial[at] = _part_after(move, line, present[at], a, b, search.evidence.lines)
        total = _judge(lines, trial, low, high, search)
        if total > best_total:
            best_total, improved, best, trial = total, True, trial, best
    if improved:
        _relink(lines, best, move_count, links)
    return improved


@helper
def _split(first_line: int, move_count: int, search: _Search) -> bool:
    """Cut a track in two, or take one line out, if that gains anything."""
    links = search.links
    lines = _lines_of(first_line, np.int64(-1), links)
    whole, trial, best = np.zeros(len(lines), np.int64), np.empty_like(lines), np.empty_like(lines)
    best_gain, improved = 1e-6, False
    for cut in range(1, len(lines)):
        strength = min(links[lines[cut - 1]].best_onward, links[lines[cut]].best_back)
        if len(lines) > _JUDGED_WHOLE and strength > _STRONG_LINK:
            continue
        before = _judge(lines, whole, cut, cut, search)
        for stop in (len(lines), cut + 1):
            for at in range(len(lines)):
                trial[at] = cut <= at < stop
            gain = _judge(lines, trial, cut, cut, search) - before
            if gain > best_gain:
                best_gain, improved, best, trial = gain, True, trial, best
    if improved:
        _relink(lines, best, move_count, links)
    return improved
