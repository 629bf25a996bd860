"""Search for the division of all lines into tracks that has the highest likelihood.

Pairs of lines are visited from the likeliest down. At each, the two tracks are merged, swap their tails or trade a
line, if that gains anything. A track's likelihood is summed over all flights and heights, so a track needs no flight,
yet a flight that fits holds it together.
"""

from typing import NamedTuple

import numpy as np

from contrail_core.advection.compiling import compiled, helper, inlined
from contrail_core.attribution.joint.likelihood import Evidence, weigh
from contrail_core.attribution.joint.parameters import Parameters

_HOPELESS = -4.0  # a pair with a lower log likelihood ratio is not tried
_OUTCLASSED = 8.0  # nor is one this far below the links that both its lines already have
_MODEL_CHANGE = 3.0  # what a better model may still add to that ratio
_SWEEPS = 2
# In tracks with more lines than this, a change is judged by the lines around it, and only weak links are cut.
# Otherwise the time would grow with the square of a track's length.
_JUDGED_WHOLE, _LINES_AROUND, _STRONG_LINK = 16, 6, 6.0
_MEMO_SLOTS = 1 << 20
_MERGE, _SWAP_TAILS, _JOIN_ALONE, _TAKE_B, _TRADE_B, _TAKE_A, _TRADE_A = range(7)


class Tracks(NamedTuple):
    label: np.ndarray  # for each line; tracks are numbered in the order of their first lines
    members: np.ndarray  # lines, by track and then in order
    starts: np.ndarray  # a track's part of `members`

    @property
    def first(self) -> np.ndarray:
        return self.members[self.starts[:-1]]


class _Board(NamedTuple):
    """Tracks as linked lists, each named after its first line."""

    head: np.ndarray
    after: np.ndarray
    changed: np.ndarray  # for each line, the turn at which its track last changed
    codes: np.ndarray  # a random number for each line; their sum names a set of lines
    memo_codes: np.ndarray
    memo_logs: np.ndarray


def tracks_from(label: np.ndarray) -> Tracks:
    _, first, inverse = np.unique(label, return_index=True, return_inverse=True)
    label = first.argsort().argsort()[inverse]
    return Tracks(label, label.argsort(kind="stable"), np.append(0, np.bincount(label).cumsum()))


def improve(
    tracks: Tracks, pairs: np.ndarray, gains: np.ndarray, evidence: Evidence, p: Parameters
) -> tuple[Tracks, np.ndarray, np.ndarray]:
    """Returns better tracks, the pairs that are worth another look under a better model, and their log likelihood
    ratios. The `gains` of pairs that are already in one track are taken as they are."""
    size = len(tracks.label)
    after = np.full(size, -1)
    after[tracks.members[:-1]] = np.where(np.diff(tracks.label[tracks.members]) == 0, tracks.members[1:], -1)
    codes = np.random.default_rng(0).integers(1, 1 << 52, size)
    memo = np.zeros(_MEMO_SLOTS, np.int64), np.zeros(_MEMO_SLOTS)
    board = _Board(tracks.first[tracks.label], after, np.zeros(size, np.int64), codes, *memo)
    gains, apart = gains.copy(), tracks.label[pairs[:, 0]] != tracks.label[pairs[:, 1]]
    gains[apart] = _pair_gains(pairs[apart], board, evidence, p)
    order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > _HOPELESS)]
    _search(pairs[order], gains[order], board, evidence, p)
    kept = gains > _HOPELESS - _MODEL_CHANGE
    return tracks_from(board.head), pairs[kept], gains[kept]


@helper
def _score(track: np.ndarray, board: _Board, evidence: Evidence, p: Parameters) -> float:
    if not len(track):
        return 0.0
    code = 0
    for line in track:
        code += board.codes[line]
    slot = code % _MEMO_SLOTS
    if board.memo_codes[slot] != code:
        board.memo_codes[slot], board.memo_logs[slot] = code, weigh(track, evidence, p)[0]
    return board.memo_logs[slot]


@compiled
def _pair_gains(pairs: np.ndarray, board: _Board, evidence: Evidence, p: Parameters) -> np.ndarray:
    gains = np.empty(len(pairs))
    for n in range(len(pairs)):
        apart = _score(pairs[n, :1], board, evidence, p) + _score(pairs[n, 1:], board, evidence, p)
        gains[n] = _score(pairs[n], board, evidence, p) - apart
    return gains


@compiled
def _search(pairs: np.ndarray, gains: np.ndarray, board: _Board, evidence: Evidence, p: Parameters) -> None:
    head, changed, frame = board.head, board.changed, evidence.frame
    tried, turn = np.full(len(pairs), -1), 0
    for _ in range(_SWEEPS):
        started = turn
        best_link = np.full((len(head), 2), -np.inf)
        for n in range(len(pairs)):
            a, b = pairs[n, 0], pairs[n, 1]
            outclassed = frame[a] != frame[b] and gains[n] + _OUTCLASSED < min(best_link[a, 0], best_link[b, 1])
            if head[a] != head[b] and tried[n] < max(changed[a], changed[b]) and not outclassed:
                turn += _rearrange(a, b, turn + 1, board, evidence, p)
                tried[n] = turn
            if head[a] == head[b] and frame[a] != frame[b]:
                best_link[a, 0], best_link[b, 1] = max(best_link[a, 0], gains[n]), max(best_link[b, 1], gains[n])
        for line in range(len(head)):
            if head[line] == line and board.after[line] >= 0:
                turn += _split(line, best_link, turn + 1, board, evidence, p)
        if turn == started:
            break


@helper
def _lines_of(first: int, second: int, after: np.ndarray) -> np.ndarray:
    """The lines of two tracks, merged in order. -1 is the empty track."""
    size = 0
    for line in (first, second):
        while line >= 0:
            size, line = size + 1, after[line]
    lines = np.empty(size, np.int64)
    for at in range(size):
        if second < 0 or 0 <= first < second:
            lines[at], first = first, after[first]
        else:
            lines[at], second = second, after[second]
    return lines


@helper
def _total(
    lines: np.ndarray, part: np.ndarray, around: tuple[int, int], board: _Board, evidence: Evidence, p: Parameters
) -> float:
    """The score of lines that are divided into up to three tracks, as far as it bears on those between two places."""
    reach = len(lines) if len(lines) <= _JUDGED_WHOLE else _LINES_AROUND
    total, track = 0.0, np.empty(len(lines), np.int64)
    for which in range(3):
        size = 0
        for at in range(max(around[0] - reach, 0), min(around[1] + reach + 1, len(lines))):
            if part[at] == which:
                track[size], size = lines[at], size + 1
        total += _score(track[:size], board, evidence, p)
    return total


@helper
def _apply(lines: np.ndarray, part: np.ndarray, turn: int, board: _Board) -> None:
    last = np.full(3, -1)
    for at in range(len(lines)):
        line, before = lines[at], last[part[at]]
        board.head[line], board.after[line], board.changed[line] = line, -1, turn
        if before >= 0:
            board.head[line], board.after[before] = board.head[before], line
        last[part[at]] = line


@inlined
def _part_after(move: int, line: int, was: int, a: int, b: int, frame: np.ndarray) -> int:
    """Where a line of a's track (0) or b's track (1) goes in a move that puts a and b together."""
    if move == _MERGE:
        return 0
    if move in (_SWAP_TAILS, _JOIN_ALONE):
        joined = frame[line] <= frame[a] if was == 0 else frame[line] >= frame[b]
        return 0 if joined else 1 if move == _SWAP_TAILS else 1 + was
    mover, side = (b, 1) if move in (_TAKE_B, _TRADE_B) else (a, 0)
    displaced = move in (_TRADE_A, _TRADE_B) and was != side and frame[line] == frame[mover]
    return 1 - was if line == mover or displaced else was


@helper
def _rearrange(a: int, b: int, turn: int, board: _Board, evidence: Evidence, p: Parameters) -> bool:
    lines = _lines_of(board.head[a], board.head[b], board.after)
    was, part, best = np.empty_like(lines), np.empty_like(lines), np.empty_like(lines)
    around = (0, 0)
    for at in range(len(lines)):
        was[at] = board.head[lines[at]] != board.head[a]
        around = (at if lines[at] == a else around[0], at if lines[at] == b else around[1])
    best_total, improved = _total(lines, was, around, board, evidence, p) + 1e-6, False
    for move in range(_TRADE_A + 1):
        for at in range(len(lines)):
            part[at] = _part_after(move, lines[at], was[at], a, b, evidence.frame)
        total = _total(lines, part, around, board, evidence, p)
        if total > best_total:
            best_total, improved, best, part = total, True, part, best
    if improved:
        _apply(lines, best, turn, board)
    return improved


@helper
def _split(first: int, best_link: np.ndarray, turn: int, board: _Board, evidence: Evidence, p: Parameters) -> bool:
    """Cut a track in two, or take one line out, if that gains anything."""
    lines = _lines_of(first, np.int64(-1), board.after)
    whole, part, best = np.zeros(len(lines), np.int64), np.empty_like(lines), np.empty_like(lines)
    best_gain, improved = 1e-6, False
    for cut in range(1, len(lines)):
        if len(lines) > _JUDGED_WHOLE and min(best_link[lines[cut - 1], 0], best_link[lines[cut], 1]) > _STRONG_LINK:
            continue
        before = _total(lines, whole, (cut, cut), board, evidence, p)
        for stop in (len(lines), cut + 1):
            for at in range(len(lines)):
                part[at] = cut <= at < stop
            gain = _total(lines, part, (cut, cut), board, evidence, p) - before
            if gain > best_gain:
                best_gain, improved, best, part = gain, True, part, best
    if improved:
        _apply(lines, best, turn, board)
    return improved
