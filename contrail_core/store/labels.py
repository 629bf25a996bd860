"""The words in the stretches' columns `observation` and `reason`."""

CONTRAIL, CLEAR, UNKNOWN = "contrail", "clear", "unknown"
OBSERVATIONS = (CONTRAIL, CLEAR, UNKNOWN)  # where two runs tell of one minute, the earlier word holds

MISSING_FRAMES = "missing frames"
OUTSIDE_WEATHER = "outside the weather"
LEFT_VIEW = "left the view"
COLD_CLOUD = "over cold cloud"
AT_EDGE = (MISSING_FRAMES, OUTSIDE_WEATHER, LEFT_VIEW, COLD_CLOUD)  # of what can be seen; `frames_watched` is then 0
BESIDE_CONTRAIL = "beside a contrail without a sure flight"
NOT_OBSERVED = "not in the result"  # of a user's waypoint for which no minute was kept
