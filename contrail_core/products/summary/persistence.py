"""How long a stretch's contrail stays visible, by the estimate of Kaplan and Meier (1958)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from contrail_core.store.stretches import is_watched

OF_PERSISTENCE = ["observation", "frames_watched", "visible_s", "cut_off"]


@dataclass(frozen=True, eq=False)
class Persistence:
    """The visible lives of stretches, with those that were cut off taken as "at least so long"."""

    still_visible: pd.Series
    """The share that shows for longer than each time, in seconds."""
    stretches: int
    cut_off: int

    @classmethod
    def of(cls, visible_s: pd.Series, cut_off: pd.Series) -> Self:
        from scipy import stats  # slow to import

        whole_minutes_s = (visible_s / 60).round() * 60  # scans come a few seconds early or late
        survival = stats.ecdf(stats.CensoredData.right_censored(whole_minutes_s, cut_off)).sf
        return cls(pd.Series(survival.probabilities, survival.quantiles), len(visible_s), int(cut_off.sum()))

    @property
    def median_s(self) -> float:
        """Missing if more than half outlast the frames."""
        return float(self.still_visible.index[self.still_visible <= 0.5].min())

    def __str__(self) -> str:
        if np.isnan(self.median_s):
            return f"over {self.still_visible.index.max() / 60:.0f} min"
        return f"{self.median_s / 60:.0f} min"


def estimate_persistence(stretches: pd.DataFrame) -> Persistence | None:
    """From the columns OF_PERSISTENCE. None if no watched stretch has a visible life.

    Contrails at an edge are left out: of those that formed before the first frame, only the long-lived are ever seen.
    """
    lives = stretches[is_watched(stretches) & stretches["visible_s"].notna()]
    return None if lives.empty else Persistence.of(lives["visible_s"], lives["cut_off"])
