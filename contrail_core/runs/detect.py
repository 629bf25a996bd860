"""Detection alone: from satellite files to a store."""

from collections.abc import Sequence

import pandas as pd

from contrail_core.geometry.extent import Box
from contrail_core.ledger import Ledger
from contrail_core.runs.cluster import dask_client
from contrail_core.runs.view import detect_scans, survey_imagery
from contrail_core.settings import Settings
from contrail_core.store.publishing import check_writable, publish
from contrail_core.store.record import Record


def detect_to_store(paths: Sequence[str], out: str, box: Box | None, settings: Settings) -> Record:
    check_writable(out)
    ledger = Ledger()
    view = survey_imagery(paths, None, box, settings, ledger)
    record = Record.begin({"imagery": sorted({file for scan in view.scans for file in scan.files})}, settings, ledger)
    record.versions["detector"] = view.detector_version
    with publish(out, view.window, view.box, record) as draft, dask_client(settings) as client:
        found = []
        for _, frame in detect_scans(view.scans, view.grid, settings, client, ledger):
            draft.add_frame(frame)
            found.append(frame.detections)
        detections = pd.concat(found)
        draft.write_table("detections", detections)
        record.statistics = {"frames": len(found), "detections": len(detections)}
    return record
