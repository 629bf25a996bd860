"""The judge learns, and ONNX Runtime gives what torch gives."""

import numpy as np
import torch

from contrail_core.attribution.traces.judge import FEATURES, load_network
from contrail_core.attribution.traces.strips import SLOTS
from contrail_core.training.strip_judge import Examples, StripJudge, as_onnx, fit_judge


def test_a_fitted_judge_runs_alike_in_onnx_runtime():
    torch.manual_seed(0)
    features = np.random.default_rng(0).normal(size=(300, SLOTS, len(FEATURES))).astype("f4")
    features[..., FEATURES.index("inside")] = 1
    is_bright = features[..., FEATURES.index("evidence_mean_0")] > 0
    judge = fit_judge(StripJudge(), Examples(features, np.dstack([is_bright, ~is_bright]).astype("f4")), steps=40)

    rows = np.ascontiguousarray(features[:50].transpose(2, 0, 1))
    logits = load_network(as_onnx(judge))(rows)
    assert ((logits[0] > 0) == is_bright[:50]).mean() > 0.85
    np.testing.assert_allclose(logits, judge(torch.from_numpy(rows[None]))[0].detach().numpy(), atol=1e-3)
