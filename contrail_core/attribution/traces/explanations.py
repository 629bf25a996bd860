"""The rival explanations of each contrail after the search, as `Matches.rivals` holds them."""

import numpy as np
import pandas as pd

from contrail_core.attribution.scene import CLOUD, FLIGHT, GROUND, UNLISTED, Matches, best_rows, spread
from contrail_core.attribution.traces.cutting import CELL_REACH_KM, pair_points

_LEAST_SHARE = 0.05  # of a contrail that another flight must be able to explain to be listed


def traced_rivals(
    cells: pd.DataFrame,
    named: pd.DataFrame,
    rows: np.ndarray,
    contrail: np.ndarray,
    confidence: np.ndarray,
) -> pd.DataFrame:
    """For the contrails that begin at `rows`; `contrail` and `confidence` have a value for every row.

    The named flight has its confidence. The rest is shared out: to other flights by how much of the contrail their
    own paths may explain, to an unlisted flight as far as the line shows, and to cloud as far as it does not.
    It is not ground, since it moves with the wind.
    """
    own = named.groupby("contrail").agg(
        waypoint=("waypoint", "min"),
        frames=("image", "nunique"),
        shows=("shows", "mean"),
        cells=("shows", "size"),
    )
    own["age_at_first_sight_s"] = _age_in_first_frame_s(named, ["contrail"]).groupby(named["contrail"]).mean()
    own["log_evidence"] = named.drop_duplicates(["contrail", "born_s"]).groupby("contrail")["log_ratio"].sum()
    own["distance_km"] = named["offset_km"].abs().groupby(named["contrail"]).mean()
    own["evidence"] = "A line shows along its trace in " + own["frames"].astype(str) + " frame(s)."

    cell, other, _ = pair_points(named, cells, CELL_REACH_KM)
    is_rival = cells["flight"].to_numpy()[other] != named["flight"].to_numpy()[cell]
    others = cells[["flight", "waypoint", "shows", "image", "age_s", "offset_km"]].iloc[other[is_rival]]
    others = others.assign(cell=cell[is_rival], contrail=named["contrail"].to_numpy()[cell[is_rival]])
    others = others.drop_duplicates(["cell", "flight"]).assign(offset_km=lambda it: it["offset_km"].abs())
    others["age_s"] = _age_in_first_frame_s(others, ["contrail", "flight"])
    others = others.groupby(["contrail", "flight"], as_index=False).agg(
        waypoint=("waypoint", "min"),
        weight=("shows", "sum"),
        age_at_first_sight_s=("age_s", "mean"),
        distance_km=("offset_km", "mean"),
    )
    others["weight"] /= others["contrail"].map(own["cells"])
    others = others[others["weight"] >= _LEAST_SHARE].assign(explanation=FLIGHT)
    others["evidence"] = [f"Its own path may explain {share:.0%} of the line." for share in others["weight"]]
    no_flight = [
        weight.rename("weight").reset_index().assign(explanation=explanation, waypoint=-1)
        for explanation, weight in ((UNLISTED, own["shows"]), (CLOUD, 1 - own["shows"]), (GROUND, 0 * own["shows"]))
    ]

    tracks = pd.DataFrame({"line": rows, "contrail": contrail[rows], "probability": confidence[rows]})
    rest = tracks.merge(pd.concat([others, *no_flight]), on="contrail")
    rest["probability"] = (1 - rest["probability"]) * rest["weight"] / rest.groupby("line")["weight"].transform("sum")
    rivals = pd.concat([tracks.join(own, on="contrail").assign(explanation=FLIGHT), rest], ignore_index=True)
    numbers = ["probability", "log_evidence", "distance_km", "age_at_first_sight_s"]
    return rivals[["line", "explanation", "waypoint", *numbers, "evidence"]]


def _age_in_first_frame_s(cells: pd.DataFrame, keys: list[str]) -> pd.Series:
    """NaN for the cells of each group's later frames."""
    return cells["age_s"].where(cells["image"] == cells.groupby(keys)["image"].transform("min"))


def blind_rivals(
    matches: Matches, rows: np.ndarray, line: np.ndarray, confidence: np.ndarray, flight: np.ndarray
) -> pd.DataFrame:
    """The joint method's rivals, for its tracks that begin at `rows`. For every row, `line` is the blind line and
    `confidence` what is left of the joint method's. What its flight loses goes to an unlisted flight."""
    assert matches.rivals is not None
    named = spread(len(matches.track), matches.named.line, flight[matches.named.waypoint], -1)
    tracks = pd.DataFrame({"row": rows, "track": matches.track[line[rows]], "named": named[line[rows]]})
    rivals = tracks.merge(matches.rivals.assign(track=matches.track[matches.rivals["line"]]), on="track")
    is_named = (rivals["waypoint"] >= 0) & (flight[rivals["waypoint"]] == rivals["named"])
    lost = (rivals["probability"] - confidence[rivals["row"]]).where(is_named).fillna(0)
    rivals["probability"] += lost.groupby(rivals["row"]).transform("sum") * (rivals["explanation"] == UNLISTED) - lost
    rivals.loc[lost > 0.01, "evidence"] = "The search along its trace did not confirm it."
    return rivals.assign(line=rivals["row"]).drop(columns=["row", "track", "named"])


def runners_up(
    rivals: pd.DataFrame, track: np.ndarray, named: np.ndarray, flight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For every row, a waypoint of its track's likeliest flight that is not the `named` one, and its probability."""
    line, waypoint, probability = (rivals[name].to_numpy() for name in ("line", "waypoint", "probability"))
    others = np.flatnonzero((waypoint >= 0) & (flight[waypoint] != named[line]))
    best = others[best_rows(line[others], probability[others])]
    size, tracks = track.max() + 1, track[line[best]]
    return spread(size, tracks, waypoint[best], -1)[track], spread(size, tracks, probability[best])[track]
