import itertools

import numpy as np
import pulp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from contrail_core.attribution import selection
from contrail_core.attribution.lines.marginals import chain_probabilities
from contrail_core.base.ledger import Ledger

# Greed takes the middle chain; the two outer ones together are better.
SCORES, RULE, CHAIN = np.array([2.0, 3.0, 2.0]), np.array([0, 0, 1, 1]), np.array([0, 1, 1, 2])


def every_choice(size):
    return np.array(list(itertools.product([0, 1], repeat=size)))


@given(st.integers(0, 10**6), st.integers(1, 11), st.integers(0, 9))
def test_selection_equals_brute_force(seed, chains, rules):
    rng = np.random.default_rng(seed)
    scores, under = rng.uniform(-1, 5, chains), rng.random((rules, chains)) < 0.3
    chosen, outcome = selection.select(scores, *np.nonzero(under), 10, Ledger())
    choices = every_choice(chains)
    assert (under.astype(int) @ chosen <= 1).all()
    assert scores @ chosen == pytest.approx((choices[(choices @ under.T <= 1).all(1)] @ scores).max())
    assert outcome["fallbacks"] == 0


def test_the_solver_improves_on_greed():
    chosen, outcome = selection.select(SCORES, RULE, CHAIN, 10, Ledger())
    assert (chosen.tolist(), outcome["solved"]) == ([True, False, True], 1)


@pytest.mark.parametrize(
    ("values", "status", "expected"),
    [
        ([1, 1, 1], pulp.LpSolutionOptimal, [0, 1, 0]),
        ([1, 0, 1], pulp.LpSolutionNoSolutionFound, [0, 1, 0]),
        ([1, 0, 0], pulp.LpSolutionIntegerFeasible, [0, 1, 0]),
        ([1, 0, 1], pulp.LpSolutionIntegerFeasible, [1, 0, 1]),
    ],
    ids=["breaks a rule", "no solution", "stopped at a poor one", "stopped at a good one"],
)
def test_a_solver_that_says_optimal_is_checked(monkeypatch, values, status, expected):
    def solve(problem, _):
        for variable, value in zip(problem.variables(), values, strict=True):
            variable.varValue = value
        problem.status, problem.sol_status = pulp.LpStatusOptimal, status

    monkeypatch.setattr(pulp.LpProblem, "solve", solve)
    chosen, outcome = selection.select(SCORES, RULE, CHAIN, 10, ledger := Ledger())
    assert (chosen.tolist(), outcome["fallbacks"], len(ledger.warnings)) == (expected, 1, 1)


def test_a_real_time_limit_leaves_a_recorded_choice_that_breaks_no_rule():
    rng = np.random.default_rng(0)
    under = rng.random((150, 400)) < 0.04
    chosen, outcome = selection.select(rng.uniform(1, 2, 400), *np.nonzero(under), 1e-4, Ledger())
    assert outcome["fallbacks"] == 1
    assert chosen.sum() > 10
    assert (under.astype(int) @ chosen).max() == 1


def exact_probabilities(track, odds, rivals):
    choices = every_choice(len(odds))
    allowed = (choices @ np.eye(track.max() + 1)[track] <= 1).all(1) & (choices[:, rivals].sum(2) <= 1).all(1)
    weight = allowed * np.prod(odds**choices, axis=1)
    return weight @ choices / weight.sum()


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_probabilities_are_exact_where_tracks_compete_for_one_flight(seed, tracks):
    rng = np.random.default_rng(seed)
    track, odds = np.tile(np.arange(tracks), 2), rng.lognormal(1, 2, 2 * tracks)
    rivals = np.argwhere(np.triu(rng.random((tracks, tracks)) < 0.7, 1))
    assert chain_probabilities(track, odds, rivals) == pytest.approx(exact_probabilities(track, odds, rivals), abs=1e-4)


def test_two_tracks_and_two_flights_are_settled_together():
    # Alone, the second track could be either flight; the first track needs one of them.
    track, odds, rivals = np.array([0, 0, 1, 1]), np.array([100, 0.5, 20, 20]), np.array([[0, 2], [1, 3]])
    found = chain_probabilities(track, odds, rivals)
    assert found == pytest.approx(exact_probabilities(track, odds, rivals), abs=0.02)
    assert found[3] > 0.9
