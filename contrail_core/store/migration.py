"""Read a partition of an older format as one of today's. No other code knows of older formats.

Nothing is rewritten. A column or a table that a format lacks needs no step here: it reads as missing.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import pandas as pd

from contrail_core.base.columns import DETECTIONS, conform
from contrail_core.base.geometry.extent import Box
from contrail_core.store.counts import HasRecord, count_tables
from contrail_core.store.record import Record

_OPENSKY_NOTES = ("Traffic: the OpenSky Network's", "Traffic: states recorded from the OpenSky")
_NEWER_DEFAULTS = {"attribution.use_humidity": False}
_FOUND_WITH_TRAFFIC = ("trace", "followed")
_MEASURED_IN_THE_IMAGE = (
    *("detection_id", "time", "frame_time", "lon1", "lat1", "lon2", "lat2", "length_km", "width_km", "heading_deg"),
    *("area_km2", "score", "origin", "contrast_k", "optical_depth", "longwave_forcing_w_m2", "satellite_longitude"),
    *("centre_line", "outline"),
)


class _Stored(HasRecord, Protocol):
    @property
    def box(self) -> Box: ...


def read_record(attributes: dict[str, Any], partition: _Stored) -> Record:
    record = Record.model_validate(attributes["record"])
    if "options" not in attributes["record"]:
        record = _from_format_1(record, partition)
    if "format_version" not in attributes:
        record = _from_format_2(record)
    return record


def lacks_lines(attributes: dict[str, Any]) -> bool:
    """Formats 1 and 2 kept no table of the lines that attribution was given."""
    return "format_version" not in attributes and "traffic" in attributes["record"]["inputs"]


def lines_among(detections: pd.DataFrame, columns: Sequence[str] | None = None) -> pd.DataFrame:
    """Those that were listed, without what attribution has added to them."""
    lines = detections.loc[~detections.origin.isin(_FOUND_WITH_TRAFFIC), list(_MEASURED_IN_THE_IMAGE)]
    return conform(lines, DETECTIONS)[list(columns or DETECTIONS)]


def _from_format_1(record: Record, partition: _Stored) -> Record:
    """It told of ERA5T in a note, counted what the method worked on, and kept no options."""
    remarks = record.ledger.notes + record.ledger.warnings
    statistics = {"weather_source": "era5t" if any("preliminary ERA5T" in text for text in remarks) else ""}
    statistics |= record.statistics
    if "counts" in record.statistics:
        statistics |= {"steps_with_margins": record.statistics["counts"], "counts": count_tables(partition)}  # type: ignore[dict-item]
    was_fetched = record.request_fingerprint and not record.simulated
    options = ["--bbox=" + ",".join(f"{edge:g}" for edge in partition.box.bounds)] if was_fetched else []
    return record.model_copy(update={"statistics": statistics, "options": options})


def _from_format_2(record: Record) -> Record:
    """It told of OpenSky's traffic in a note, and its persistence took in the time that the aircraft spent flying."""
    statistics = {name: value for name, value in record.statistics.items() if "persistence" not in name}
    is_opensky = any(
        note.startswith(_OPENSKY_NOTES) or ("baroaltitude" in note and not record.simulated)
        for note in record.ledger.notes
    )
    ledger = record.ledger.model_copy(update={"traffic_is_opensky": is_opensky})
    return record.model_copy(update={"ledger": ledger, "statistics": statistics, "newer_defaults": _NEWER_DEFAULTS})
