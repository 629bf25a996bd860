"""The probability of each chain when chains exclude each other, by belief propagation.

Chains in conflict are gathered in small groups, which are summed over exactly. Only loops between groups are
approximated.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

_LARGEST_GROUP = 8  # so that a set of a group's members fits in the bits of a byte
_ITERATIONS = 40


class _Groups(NamedTuple):
    """A chain can be a member of several groups. An allowed set is some members of one group without a conflict."""

    member_chain: np.ndarray
    member_group: np.ndarray
    allowed_sets: sparse.csr_array  # (set, member)
    set_group: np.ndarray


def chain_probabilities(track: np.ndarray, odds: np.ndarray, conflicts: np.ndarray) -> np.ndarray:
    """Eq. 21. `odds` are each chain's against its track having no listed flight; a row of `conflicts` is two chains."""
    chain, group, allowed_sets, set_group = _groups(odds / (1 + np.bincount(track, odds))[track], conflicts)
    log_message = np.zeros(len(chain))  # the odds that a group leaves room for a member
    for _ in range(_ITERATIONS + 1):
        weight = odds * np.exp(np.bincount(chain, log_message, len(odds)))
        total = 1 + np.bincount(track, weight)[track]
        log_offered = np.log(weight / np.maximum(total - weight, 1))[chain] - log_message
        log_set_weight, log_largest = allowed_sets @ log_offered, np.zeros(group.max(initial=-1) + 1)
        np.maximum.at(log_largest, set_group, log_set_weight)
        set_weight = np.exp(log_set_weight - log_largest[set_group])
        with_member = allowed_sets.T @ set_weight
        without = np.maximum(np.bincount(set_group, set_weight)[group] - with_member, 1e-14)
        log_message = (log_message + np.minimum(np.log(with_member / without + 1e-300) - log_offered, 0)) / 2
    return weight / total


def _groups(strength: np.ndarray, conflicts: np.ndarray) -> _Groups:
    """Conflicts between the strongest chains are grouped first. One that fits in no group is a group of its own."""
    conflicts, chains = conflicts[np.argsort(-strength[conflicts].prod(1), kind="stable")], max(len(strength), 1)
    one, other = _cluster(conflicts, chains)[conflicts.T]
    conflict_group = np.where(one == other, one, chains + np.arange(len(conflicts)))
    keys, members = np.unique(conflict_group[:, None] * chains + conflicts, return_inverse=True)
    _, start, group, size = np.unique(keys // chains, return_index=True, return_inverse=True, return_counts=True)
    earlier, later = np.sort(members.reshape(-1, 2)).T
    excluded_bits = np.zeros(len(keys), np.int64)
    np.bitwise_or.at(excluded_bits, later, 1 << (earlier - start[group[earlier]]))
    # Every group starts with the empty set. Each member in turn is added to a copy of each set that allows it.
    set_group, set_bits = np.arange(len(start)), np.zeros(len(start), np.int64)
    for position in range(_LARGEST_GROUP):
        sets = np.flatnonzero(position < size[set_group])
        sets = sets[set_bits[sets] & excluded_bits[start[set_group[sets]] + position] == 0]
        set_group, set_bits = np.append(set_group, set_group[sets]), np.append(set_bits, set_bits[sets] | 1 << position)
    row, positions = np.nonzero(np.unpackbits(set_bits.astype(np.uint8)[:, None], axis=1, bitorder="little"))
    allowed = sparse.csr_array(
        (np.ones(len(row)), (row, start[set_group[row]] + positions)), (len(set_bits), len(keys))
    )
    return _Groups(keys % chains, group, allowed, set_group)


def _cluster(conflicts: np.ndarray, chains: int) -> np.ndarray:
    """A cluster for each chain, by union-find over the pairs in order, as long as no cluster grows too large."""
    root, size = list(range(chains)), [1] * chains
    for a, b in conflicts.tolist():
        while root[a] != a or root[b] != b:
            a, b = root[a], root[b]
        if a != b and size[a] + size[b] <= _LARGEST_GROUP:
            root[b], size[a] = a, size[a] + size[b]
    for chain in range(chains):
        while root[chain] != root[root[chain]]:
            root[chain] = root[root[chain]]
    return np.array(root)
