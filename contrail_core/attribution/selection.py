"""Choose among rival chains: the set with the highest total score of which no two exclude each other."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pulp
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from contrail_core.base.ledger import Ledger

_CHAINS_PER_SOLVE = 200  # small components share one call, because starting the solver costs more than they do


def select(
    scores: np.ndarray, rule: np.ndarray, chain: np.ndarray, time_limit_s: float, ledger: Ledger
) -> tuple[np.ndarray, dict[str, int]]:
    """Set packing: chain[i] falls under rule[i], and at most one chain under each rule is chosen.

    Returns a flag for each chain, and counts of how the components were settled.
    """
    useful = scores[chain] > 0
    shape = (rule.max(initial=-1) + 1, len(scores))
    rules = (
        sparse.csc_array((np.ones(useful.sum()), (rule[useful], chain[useful])), shape).astype(bool).astype(np.int32)
    )
    component = connected_components(sparse.block_array([[None, rules.T], [rules, None]]))[1][: len(scores)]
    chosen = _choose_greedily(scores, rules)
    # No choice can beat the sum, over rules, of the best chain filed under each. Greed that reaches it is optimal.
    short = np.bincount(component, _upper_bounds(scores, rules) - scores * chosen) > 1e-9
    outcomes = Counter(components=len(np.unique(component[scores > 0])), solved=int(short.sum()), fallbacks=0)
    for chains in _batches(component, np.flatnonzero(short[component] & (scores > 0))):
        found, optimal = _solve(scores[chains], rules[:, chains].tocsr(), time_limit_s)
        feasible = found is not None and (rules[:, chains] @ found).max(initial=0) <= 1
        if feasible and scores[chains] @ found >= scores[chains] @ chosen[chains]:
            chosen[chains] = found
        outcomes["fallbacks"] += not (feasible and optimal)
    if outcomes["fallbacks"]:
        ledger.warn(
            f"The solver proved no best choice for {outcomes['fallbacks']} group(s) of rival chains; the best choice "
            "that breaks no rule was taken. A higher attribution.solver_time_limit_s may help."
        )
    return chosen, dict(outcomes)


def _choose_greedily(scores: np.ndarray, rules: sparse.csc_array) -> np.ndarray:
    chosen, taken = np.zeros(len(scores), bool), set[int]()
    starts, members = rules.indptr.tolist(), rules.indices.tolist()
    for chain in np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > 0)].tolist():
        if taken.isdisjoint(needed := members[starts[chain] : starts[chain + 1]]):
            chosen[chain] = True
            taken.update(needed)
    return chosen


def _upper_bounds(scores: np.ndarray, rules: sparse.csc_array) -> np.ndarray:
    """File each chain under its first rule. The best of each file keeps its score, and the others get zero."""
    ruled = np.diff(rules.indptr) > 0
    file = -1 - np.arange(len(scores))
    file[ruled] = rules.sorted_indices().indices[rules.indptr[:-1][ruled]]
    order = np.lexsort((-scores, file))
    best = order[np.unique(file[order], return_index=True)[1]]
    bounds = np.zeros(len(scores))
    bounds[best] = np.maximum(scores[best], 0)
    return bounds


def _batches(component: np.ndarray, chains: np.ndarray) -> Iterator[np.ndarray]:
    chains = chains[component[chains].argsort(kind="stable")]
    start = 0
    for stop in (np.flatnonzero(np.diff(component[chains], append=-1)) + 1).tolist():
        if stop - start >= _CHAINS_PER_SOLVE or stop == len(chains):
            yield chains[start:stop]
            start = stop


def _solve(scores: np.ndarray, rules: sparse.csr_array, time_limit_s: float) -> tuple[np.ndarray | None, bool]:
    """The solver's choice, if it has one, and whether it proved it the best."""
    problem = pulp.LpProblem("chains", pulp.LpMaximize)
    take = [problem.add_variable(f"chain_{n:07d}", cat=pulp.LpBinary) for n in range(len(scores))]
    problem += pulp.LpAffineExpression(zip(take, scores.tolist(), strict=True))
    for row in np.flatnonzero(np.diff(rules.indptr) > 1):
        problem += pulp.lpSum(take[n] for n in rules.indices[rules.indptr[row] : rules.indptr[row + 1]]) <= 1
    try:
        problem.solve(pulp.HiGHS(msg=False, timeLimit=time_limit_s, gapRel=0, threads=1))
    except pulp.PulpSolverError:
        return None, False
    # `status` says "optimal" also after an early stop; only `sol_status` tells them apart.
    if problem.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
        return None, False
    return np.array([(x.value() or 0) > 0.5 for x in take]), problem.sol_status == pulp.LpSolutionOptimal
