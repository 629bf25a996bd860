"""Did a flight leave a contrail? One graded answer, with its reason."""

import numpy as np
import pandas as pd

from contrail_core.products.wording import probability
from contrail_core.store.counts import CONFIDENT

VERDICTS = CONTRAIL, LIKELY, NONE_SEEN, UNKNOWN, NOT_FOUND = "contrail", "likely", "none seen", "unknown", "not found"
_ENOUGH_WATCHED = 0.75  # of the distance in view, to say that none was seen
_ENOUGH_KM = 200.0  # a flight that only grazes the view may have left a contrail just outside it
_SERIOUS_RIVAL = 0.2  # a runner-up's probability
_WITHIN_ONE_SCAN_S = 120.0  # sightings as close in time may be pieces in one frame


def judge_flights(flights: pd.DataFrame, contrails: pd.DataFrame) -> pd.DataFrame:
    """`verdict`, `reason`, `confidence` and `watched_share` for each row of the table `flights`, with its index.

    `contrails` may hold those of other flights too.
    """
    seen_again = (contrails["sightings"] > 1) & ~(contrails["lifetime_s"] < _WITHIN_ONE_SCAN_S)
    is_sure = seen_again & (contrails["confidence"] >= CONFIDENT)
    ranked = contrails.assign(seen_again=seen_again, is_sure=is_sure).sort_values(
        ["is_sure", "confidence"], ascending=False
    )
    best = ranked.drop_duplicates("flight_id").set_index("flight_id")[["confidence", "seen_again"]]
    facts = flights[["flight_id", "watched_km"]].join(best, on="flight_id")
    facts = facts.assign(
        seen_km=flights[["contrail_km", "edge_km"]].sum(axis=1),
        watched_share=flights["watched_km"] / flights["flown_in_view_km"],
        rival=flights["flight_id"].map(contrails.groupby("runner_up_flight_id")["runner_up_confidence"].max()),
    ).drop(columns="flight_id")
    judged = [_judge(**row) for row in facts.astype(float).to_dict("records")]
    return pd.DataFrame(judged, flights.index, ["verdict", "reason"]).join(facts[["confidence", "watched_share"]])


def _judge(
    confidence: float, seen_again: float, seen_km: float, watched_km: float, watched_share: float, rival: float
) -> tuple[str, str]:
    if not np.isnan(confidence):
        how_often = "in several frames" if seen_again else "only once"
        reason = f"one was seen {how_often}, and is this flight's with a probability of {probability(confidence)}"
        return CONTRAIL if confidence >= CONFIDENT and seen_again else LIKELY, reason
    if seen_km > 0:
        return LIKELY, f"{seen_km:,.0f} km of its path left a contrail that is listed on another day"
    if rival >= _SERIOUS_RIVAL:
        return UNKNOWN, f"it may have made a contrail that does not name it, with a probability of {probability(rival)}"
    if not watched_km > 0:
        return UNKNOWN, "none of its path was watched"
    if watched_share < _ENOUGH_WATCHED:
        return UNKNOWN, f"only {watched_share:.0%} of its path in view was watched, with no contrail there"
    if watched_km < _ENOUGH_KM:
        return UNKNOWN, f"only {watched_km:,.0f} km of its path were watched, with no contrail there"
    return NONE_SEEN, f"{watched_km:,.0f} km were watched, {watched_share:.0%} of its path in view"
