"""The compiled loop that runs the judge gives what torch gives."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch

from contrail_core.attribution.traces.judge import FEATURES, SHIPPED_WEIGHTS
from contrail_core.attribution.traces.network import GAP, load_network
from contrail_core.attribution.traces.strips import SLOTS
from contrail_core.training.strip_judge import StripJudge, as_npz

_WITHOUT_AVX2 = """
import numba, numpy as np
from contrail_core.base.compiling.lanes import pair_products, store
rng, sums = np.random.default_rng(0), np.empty(16, np.int32)
pair, weights = rng.integers(-32000, 32000, 2, np.int16), rng.integers(-32000, 32000, (16, 2), np.int16)
numba.njit(lambda sums, pair, weights: store(sums, 0, pair_products(pair, 0, weights, 0)))(sums, pair, weights)
np.testing.assert_array_equal(sums, weights.astype(int) @ pair)
"""


def shipped() -> StripJudge:
    judge = StripJudge()
    judge.load_state_dict({name: torch.from_numpy(values) for name, values in np.load(SHIPPED_WEIGHTS).items()})
    return judge.to(memory_format=torch.channels_last)  # as a fit leaves it


def test_integers_give_the_logits_of_torch():
    features, judge = np.random.default_rng(0).normal(0, 0.5, (len(FEATURES), 40, SLOTS)).astype("f4"), shipped()
    features[FEATURES.index("inside")] = 1
    features[:, 3 : 3 + GAP] = 0
    expected = judge(torch.from_numpy(features[None]))[0].detach().numpy()
    assert expected.std() > 1
    np.testing.assert_allclose(load_network(as_npz(judge))(features), expected, atol=0.05)


def test_weights_that_do_not_fit_are_refused():
    judge = shipped()
    judge.head.weight.data[0, 0] = 17
    with pytest.raises(ValueError, match="head has weights too large"):
        load_network(as_npz(judge))


def test_any_processor_multiplies_rightly():
    subprocess.run([sys.executable, "-c", _WITHOUT_AVX2], env=os.environ | {"NUMBA_CPU_NAME": "generic"}, check=True)
