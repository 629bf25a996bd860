"""Every rival explanation of each contrail, with its probability and the evidence for it."""

from typing import Any

import numpy as np
import pandas as pd

from contrail_core.attribution.scene import CLOUD, FLIGHT, GROUND, UNLISTED, Matches, Scene
from contrail_core.base.columns import FLIGHT_NAMES, RIVALS, conform
from contrail_core.base.geometry.atmosphere import METRES_PER_FOOT

_NO_FLIGHT = {
    UNLISTED: "A flight that is missing from the traffic has no trace, so only the motion and the widths can fit it.",
    CLOUD: "A streak of cloud moves with the wind, but does not widen as a contrail does.",
    GROUND: "A line on the ground stays in place whatever the wind.",
}


def tabulate_rivals(detections: pd.DataFrame, contrails: pd.DataFrame, scene: Scene, matches: Matches) -> pd.DataFrame:
    """The RIVALS of each contrail, likeliest first. `detections` are the labelled ones, a row for each line.

    Where `matches.rivals` has nothing on a contrail, its flight and its runner-up are listed. An explanation that the
    method does not weigh is listed without a probability.
    """
    given = pd.DataFrame({"line": [], "waypoint": []}, dtype=int) if matches.rivals is None else matches.rivals
    flights = scene.waypoints[[*FLIGHT_NAMES, "rhi", "pressure_altitude_m"]].reset_index(drop=True)
    given = given.join(flights.rename(columns={"rhi": "formation_rhi"}), on="waypoint").assign(
        contrail_id=detections["contrail_id"].to_numpy()[given["line"]],
        flight_level=lambda rows: (rows["pressure_altitude_m"] / (100 * METRES_PER_FOOT)).round(),
    )
    others = contrails[["contrail_id"]].merge(pd.DataFrame({"explanation": list(_NO_FLIGHT)}), how="cross")
    parts = given, *_named_and_runner_up(contrails[~contrails["contrail_id"].isin(given["contrail_id"])]), others
    rivals = pd.concat(parts, ignore_index=True)
    rivals = rivals[(rivals["explanation"] == FLIGHT) | ~rivals.duplicated(["contrail_id", "explanation"])]
    rivals = conform(rivals, RIVALS)
    rivals["evidence"] = [f"{_in_words(rival)} {rival.evidence}".strip() for rival in rivals.itertuples()]
    position = pd.Index(contrails["contrail_id"]).get_indexer(rivals["contrail_id"])
    return rivals.iloc[np.lexsort((-rivals["probability"], position))].reset_index(drop=True)


def with_rival_probabilities(contrails: pd.DataFrame, rivals: pd.DataFrame) -> pd.DataFrame:
    """The contrails with their `p_unlisted` and `p_not_contrail`."""

    def probability_of(*explanations: str) -> pd.Series:
        rows = rivals[rivals["explanation"].isin(explanations)]
        return contrails["contrail_id"].map(rows.groupby("contrail_id")["probability"].sum(min_count=1)).astype(float)

    return contrails.assign(p_unlisted=probability_of(UNLISTED), p_not_contrail=probability_of(CLOUD, GROUND))


def _named_and_runner_up(contrails: pd.DataFrame) -> list[pd.DataFrame]:
    second = contrails.set_index("contrail_id").filter(like="runner_up_")
    second = second.rename(columns=lambda name: name.removeprefix("runner_up_")).reset_index()
    return [
        rows[rows["flight_id"] != ""].rename(columns={"confidence": "probability"}).assign(explanation=FLIGHT)
        for rows in (contrails, second)
    ]


def _in_words(rival: Any) -> str:
    if rival.explanation != FLIGHT:
        return _NO_FLIGHT[rival.explanation] if np.isfinite(rival.probability) else "This method does not weigh it."
    sentences = (
        ("Its trace lies {:.1f} km from the sightings.", rival.distance_km),
        ("It is turned against them by {:.1f} degrees.", rival.angle_deg),
        ("It passed {:.0f} minutes before the first.", rival.age_at_first_sight_s / 60),
        ("It flew at flight level {:.0f}.", rival.flight_level),
        ("The humidity over ice there was {:.0%}.", rival.formation_rhi),
    )
    return " ".join(text.format(value) for text, value in sentences if not np.isnan(value))
