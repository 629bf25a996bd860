"""Find Himawari AHI full disks. A band comes in strips from north to south; only the region's strips are taken."""

import re
from collections import defaultdict

import pandas as pd

from contrail_core.base.geometry.extent import Box
from contrail_core.fetch.buckets import Buckets, RemoteFile, RemoteScan
from contrail_core.fetch.satellites import Slot

REPEAT_S = 600
_FILE_NAME = re.compile(
    r"HS_H\d\d_\d{8}_\d{4}_B(?P<band>\d\d)_FLDK_R20_S(?P<strip>\d\d)(?P<strips>0[1-9]|10)\.DAT(\.bz2)?"
)


def list_scans(buckets: Buckets, spacecraft: str, start: pd.Timestamp, box: Box, slot: Slot) -> list[RemoteScan]:
    """The scan that begins at a tenth minute, if there is one."""
    found: dict[tuple[int, int], dict[int, RemoteFile]] = defaultdict(dict)
    for file in buckets.list(f"noaa-{spacecraft}/AHI-L1b-FLDK/{start:%Y/%m/%d/%H%M}"):
        if file.size and (name := _FILE_NAME.fullmatch(file.name)):
            found[int(name["band"]), int(name["strips"])][int(name["strip"])] = file
    needed = {strips: slot.strips_over(box, strips) for strips in {strips for _, strips in found}}
    bands = {
        band: tuple(files[strip] for strip in needed[strips])
        for (band, strips), files in sorted(found.items())
        if files.keys() >= set(needed[strips])
    }
    return [RemoteScan(start, REPEAT_S, bands)] if bands else []
