"""What the network's first pass saves and loses at several contrasts: python -m benchmarks.first_pass DATA_DIR."""

import sys
from pathlib import Path

from contrail_core.base.frame import ASH_BANDS, Band, Frame
from contrail_core.base.ledger import Ledger
from contrail_core.base.settings import Settings
from contrail_core.detection.interface import TileResponse
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.tiling import map_contrails
from contrail_core.read.imagery import choose_grid, find_scans, read_frame
from tests.detection.labelled import validation_dice

SCANS = ("california-contrails", "pacific-cirrus")
SETTINGS = Settings()


class CountingDetector(NetworkDetector):
    """The network's time goes with the pixels that it is shown, margins included."""

    shown_px = 0

    def respond(self, tile: Frame) -> TileResponse:
        self.shown_px += tile.kelvin[Band.WINDOW].size
        return super().respond(tile)


def read_scan(folder: Path) -> Frame:
    scans = find_scans([str(folder)], ASH_BANDS, SETTINGS, Ledger())
    return read_frame(scans[0], choose_grid(scans, None, SETTINGS), ASH_BANDS, SETTINGS)


def main(data: Path) -> None:
    detector, frames = CountingDetector(), {name: read_scan(data / "abi" / name) for name in SCANS}
    for contrast_k in (0.0, detector.least_contrast_k, 0.8, 1.2):
        detector.least_contrast_k, detector.shown_px = contrast_k, 0
        dice, shown_px = validation_dice(data, detector), {}
        shown_px["validation tiles"] = detector.shown_px
        for name, frame in frames.items():
            detector.shown_px = 0
            map_contrails(frame, detector, SETTINGS.detection.tile_px)
            shown_px[name] = detector.shown_px
        if not contrast_k:
            without = shown_px
        spared = ", ".join(f"{name} {1 - count / without[name]:.0%}" for name, count in shown_px.items())
        print(f"{contrast_k} K: Dice {dice:.4f}; work spared: {spared}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
