"""The words in the stretches' columns `observation` and `reason`."""

CONTRAIL, CLEAR, UNKNOWN = "contrail", "clear", "unknown"
OBSERVATIONS = (CONTRAIL, CLEAR, UNKNOWN)  # where two runs tell of one minute, the earlier word holds

BEFORE_FRAMES = "too long before the first frame"
NEAR_LAST_FRAME = "too near the last frame"
MISSING_FRAMES = "missing frames"
OUTSIDE_WEATHER = "outside the weather"
LEFT_VIEW = "left the view"
COLD_CLOUD = "over cold cloud"
BESIDE_CONTRAIL = "beside a contrail without a sure flight"
NOT_OBSERVED = "not in the result"  # of a user's waypoint for which no minute was kept
