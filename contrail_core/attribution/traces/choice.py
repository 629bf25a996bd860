"""Where two flights' contrails are one and the same line in nearly every frame, only one of them is named."""

import numpy as np
import pandas as pd

from contrail_core.attribution.selection import select
from contrail_core.attribution.traces.cutting import CELL_REACH_KM, pair_points
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings

_SAME_LINE_KM = 2.0
_SAME_SHARE = 0.7  # of a contrail's cells


def choose_among_rivals(named: pd.DataFrame, settings: Settings, ledger: Ledger) -> pd.DataFrame:
    """The cells of `named_cells` whose contrails the integer programme keeps: those expected to show in most cells."""
    if named.empty or not settings.attribution.use_exclusion:
        return named
    contrail, pairs = named["contrail"].to_numpy(), pair_points(named, named, CELL_REACH_KM)
    on_another = (pairs.across_km < _SAME_LINE_KM) & (contrail[pairs.first] != contrail[pairs.second])
    shared = pd.DataFrame({"cell": pairs.first, "contrail": contrail[pairs.first], "rival": contrail[pairs.second]})
    shared = shared[on_another].drop_duplicates().groupby(["contrail", "rival"], as_index=False).size()
    same = shared[shared["size"] >= _SAME_SHARE * np.bincount(contrail)[shared["contrail"]]]
    rule, member = np.arange(len(same)).repeat(2), same[["contrail", "rival"]].to_numpy().ravel()
    scores = np.bincount(contrail, named["shows"])
    chosen, _ = select(scores, rule, member, settings.attribution.solver_time_limit_s, ledger)
    return named[chosen[contrail]].reset_index(drop=True)
