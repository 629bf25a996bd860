"""The one place where the present time is read."""

import os

import pandas as pd

from contrail_core.base.errors import InputError
from contrail_core.base.geometry.extent import utc

CLOCK_VARIABLE = "CONTRAIL_NOW"


def now() -> pd.Timestamp:
    """The present in UTC, or the time in the environment variable CONTRAIL_NOW, which child processes inherit."""
    if not (pretended := os.environ.get(CLOCK_VARIABLE)):
        return utc(pd.Timestamp.now("UTC"))
    try:
        return utc(pretended)
    except ValueError:
        cure = "Give one such as 2024-03-06T07:00, or unset the variable."
        raise InputError(CLOCK_VARIABLE, f"is {pretended!r}, which is no time.", cure) from None
