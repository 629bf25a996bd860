"""Say what an input holds around a time for which it has nothing."""

from typing import Any

import pandas as pd

from contrail_core.base.geometry.extent import Window, iso


def describe_lack(times: Any, window: Window) -> str:
    """As in "covers A to B". Where the window lies in a hole, the hole is named, since A to B would hold it."""
    times = pd.DatetimeIndex(times)
    before, after = times[times <= window.start], times[times >= window.end]
    if len(before) and len(after):
        return f"has nothing between {iso(before.max())} and {iso(after.min())}"
    return f"covers {Window.around(times)}"
