"""From tracks to the tables of detections and contrails."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from contrail_core.attribution.tables import summarise_lives
from contrail_core.base.columns import CONTRAILS, DETECTIONS, ENDS, FLIGHT_NAMES, conform, contrail_id_for
from contrail_core.base.geometry.geodesy import wrap_longitude
from contrail_core.base.geometry.parallax import true_position
from contrail_core.base.settings.lifecycle import LifecycleSettings
from contrail_core.lifecycle.tracks import BACKWARD, FORWARD, Track

_REASONS = {"start_reason": BACKWARD, "end_reason": FORWARD}
_INHERITED = (*FLIGHT_NAMES, "altitude_m", "flight_level", "formed_from", "formed_until")


def tabulate(
    tracks: list[Track], known_contrails: pd.DataFrame, settings: LifecycleSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Detections and contrails. What `known_contrails` says of a track's flight and formation is kept."""
    known = known_contrails.set_index("contrail_id").to_dict("index")
    detections, contrails, uses = [], [], Counter[str]()
    for track in tracks:
        if not track.sightings:
            continue
        rows = _with_flight([sighting.row for sighting in track.sightings], settings.step_reliability)
        name = track.contrail_id or contrail_id_for(rows[0]["frame_time"], *(rows[0][end] for end in ENDS))
        uses[name] += 1
        name += f"-{uses[name] - 1}" if uses[name] > 1 else ""
        detections += [row | {"contrail_id": name} for row in rows]
        reasons = {column: str(track.endings.get(direction, "")) for column, direction in _REASONS.items()}
        contrails.append(_flight_of(rows) | known.get(name, {}) | reasons | {"contrail_id": name})
    table = conform(pd.DataFrame(detections), DETECTIONS).sort_values(["frame_time", "detection_id"], ignore_index=True)
    lives = summarise_lives(table)
    whole = pd.DataFrame(contrails).drop(columns=lives.columns, errors="ignore").join(lives, on="contrail_id")
    return table, conform(whole, CONTRAILS).sort_values("first_seen", kind="stable", ignore_index=True)


def _with_flight(rows: list[dict[str, Any]], step_reliability: float) -> list[dict[str, Any]]:
    """The surest flight among the sightings goes to all, with less confidence for each step from where it was named."""
    flight_id = _flight_of(rows).get("flight_id")
    named = [index for index, row in enumerate(rows) if flight_id and row.get("flight_id") == flight_id]
    if not named:
        return rows
    labelled = []
    for index, row in enumerate(rows):
        steps, nearest = min((abs(index - other), other) for other in named)
        labelled.append(_inherit(row, rows[nearest], step_reliability**steps) if steps else row)
    return labelled


def _inherit(row: dict[str, Any], source: dict[str, Any], reliability: float) -> dict[str, Any]:
    row = row | {name: source[name] for name in _INHERITED}
    age_s = source["age_s"] + (row["time"] - source["time"]).total_seconds()
    return row | {"confidence": source["confidence"] * reliability, "age_s": age_s, "trace": None} | ground_under(row)


def ground_under(row: dict[str, Any]) -> dict[str, float]:
    """The parallax-corrected ends of a sighting."""
    lon1, lat1, lon2, lat2 = (row[end] for end in ENDS)
    lon, lat = true_position([lon1, lon2], [lat1, lat2], row["altitude_m"], row["satellite_longitude"])
    ends = np.column_stack([wrap_longitude(lon), lat]).ravel()
    return {f"corrected_{end}": float(value) for end, value in zip(ENDS, ends, strict=True)}


def _flight_of(rows: list[dict[str, Any]]) -> dict[str, Any]:
    surest = max((row for row in rows if row.get("flight_id")), key=lambda row: row["confidence"], default=None)
    return {name: surest[name] for name in (*FLIGHT_NAMES, "confidence")} if surest else {}
