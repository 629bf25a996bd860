"""The probability of each chain when rivals exclude each other, by belief propagation.

A chain is a track with a flight. Each track takes one chain or none, and chains that claim the same stretch of a flight
exclude each other. Groups of such rivals are summed over exactly; only loops between groups are approximated.
"""

import numpy as np
from scipy import sparse

from contrail_core.advection.compiling import compiled, helper

_LARGEST_GROUP = 8
_ITERATIONS = 40


def chain_probabilities(track: np.ndarray, odds: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """`odds` are each chain's against its track having no listed flight; `rivals` is (pair, chain)."""
    group, chain, sets, set_group = _groups(odds / (1 + np.bincount(track, odds))[track], rivals)
    # A message is the odds that a group leaves room for one of its chains.
    log_message = np.zeros(len(chain))
    for _ in range(_ITERATIONS + 1):
        weight = odds * np.exp(np.bincount(chain, log_message, len(odds)))
        total = 1 + np.bincount(track, weight)[track]
        offered = np.log(weight / np.maximum(total - weight, 1))[chain] - log_message
        log_sets = sets @ offered
        peak = np.zeros(group.max(initial=-1) + 1)
        np.maximum.at(peak, set_group, log_sets)
        set_weight = np.exp(log_sets - peak[set_group])
        with_chain = sets.T @ set_weight
        without = np.maximum(np.bincount(set_group, set_weight)[group] - with_chain, 1e-14)
        log_message = (log_message + np.minimum(np.log(with_chain / without + 1e-300) - offered, 0)) / 2
    return weight / total


def _groups(strength: np.ndarray, rivals: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, np.ndarray]:
    """Places in groups (their group and chain), and every set of places that can hold together, with its group."""
    rivals = rivals[np.argsort(-strength[rivals].prod(1), kind="stable")]
    root = _join(rivals, len(strength))
    # A pair that would have made a group too large is a group of its own.
    pair_group = np.where(
        root[rivals[:, 0]] == root[rivals[:, 1]], root[rivals[:, 0]], len(root) + np.arange(len(rivals))
    )
    keys, places = np.unique(pair_group[:, None] * len(root) + rivals, return_inverse=True)
    _, starts, group = np.unique(keys // max(len(root), 1), return_index=True, return_inverse=True)
    places, excludes = places.reshape(-1, 2), np.zeros(len(keys), np.int64)
    np.bitwise_or.at(excludes, places.max(1), 1 << (places.min(1) - starts[group[places[:, 0]]]))
    set_group, bits = _allowed_sets(np.append(starts, len(keys)), excludes)
    row, position = np.nonzero(np.unpackbits(bits.astype(np.uint8)[:, None], axis=1, bitorder="little"))
    sets = sparse.csr_array((np.ones(len(row)), (row, starts[set_group[row]] + position)), (len(bits), len(keys)))
    return group, keys % max(len(root), 1), sets, set_group


@compiled
def _join(pairs: np.ndarray, size: int) -> np.ndarray:
    root, members = np.arange(size), np.ones(size, np.int64)
    for n in range(len(pairs)):
        a, b = _find(root, pairs[n, 0]), _find(root, pairs[n, 1])
        if a != b and members[a] + members[b] <= _LARGEST_GROUP:
            root[b], members[a] = a, members[a] + members[b]
    for n in range(size):
        root[n] = _find(root, n)
    return root


@helper
def _find(root: np.ndarray, n: int) -> int:
    while root[n] != n:
        n = root[n]
    return n


@compiled
def _allowed_sets(starts: np.ndarray, excludes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    groups, sets = [0][:0], [0][:0]
    for group in range(len(starts) - 1):
        first = len(sets)
        groups.append(group)
        sets.append(0)
        for place in range(starts[group], starts[group + 1]):
            for n in range(first, len(sets)):
                if not sets[n] & excludes[place]:
                    groups.append(group)
                    sets.append(sets[n] | 1 << (place - starts[group]))
    return np.array(groups), np.array(sets)
