"""Fit the coverage corrections of the detectors on labelled tiles. Run it again whenever a detector changes.

It rewrites the entries of the named detectors in the shipped corrections.json, or in the file of --to.
With --check it writes nothing, and compares the corrected coverage of other tiles with their labels.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from contrail_core import Settings
from contrail_core.base.frame import BLOCK_PX
from contrail_core.base.settings.detection import DetectionSettings
from contrail_core.detection.interface import Detector
from contrail_core.detection.network import NetworkDetector
from contrail_core.detection.optics import background_spread
from contrail_core.detection.registry import make_detector
from contrail_core.detection.tiling import map_contrails
from contrail_core.products.climatology.corrections import SHIPPED, TABLE, fit_correction, read_corrections
from contrail_core.training.tiles import HELD_OUT_SHARE, TILE_PX, Tiles, as_frame, is_contrail, read_tiles, split_tiles

DETECTORS = ("network", "mannstein", "duda")


def variants(name: str, model: str | None) -> Iterator[Detector]:
    choices: list[dict[str, object]] = [{"model": model} if name == "network" else {}]
    if name == "duda":
        choices = [
            {"duda_day_sensitivity": level, "duda_night_sensitivity": level, "duda_widen": widen}
            for widen in (False, True)
            for level in range(6)
        ]
    for choice in choices:
        yield make_detector(Settings(detection=DetectionSettings.model_validate(choice | {"detector": name})))


def block_sums(mask: np.ndarray) -> np.ndarray:
    return mask.reshape(TILE_PX // BLOCK_PX, BLOCK_PX, -1, BLOCK_PX).sum(axis=(1, 3))


def count_blocks(detector: Detector, tiles: Tiles) -> np.ndarray:
    """Marked, labelled and seen pixels and the background's spread, each as (tile, block)."""
    counts = []
    for ash, label in zip(tiles.ash, tiles.label, strict=True):
        frame = as_frame(ash)
        probability = map_contrails(frame, detector, TILE_PX).probability
        sums = map(block_sums, (probability >= 0.5, is_contrail(label), np.isfinite(probability)))
        counts.append([values.ravel() for values in (*sums, background_spread(frame))])
    return np.array(counts, float).transpose(1, 0, 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tiles", type=Path, help="labelled tiles, as for contrail train")
    parser.add_argument("--detector", action="append", choices=DETECTORS, help="by default all; may repeat")
    parser.add_argument("--model", help="an ONNX file of your own, in place of the shipped network")
    parser.add_argument("--to", type=Path, default=Path(str(SHIPPED)))
    parser.add_argument(
        "--held-out-by",
        "--first-run",
        metavar="FILE.onnx",
        help="fit the network's entry with this similar network, on the tiles that its training held out",
    )
    parser.add_argument("--check", action="store_true")
    arguments = parser.parse_args()
    if arguments.model and arguments.to == Path(str(SHIPPED)):
        parser.error("--model needs --to, the file for its coefficients")
    names = ["network"] if arguments.model else arguments.detector or DETECTORS
    tiles, table = read_tiles(arguments.tiles), read_corrections(arguments.to) if arguments.to.exists() else {}
    if not arguments.check:
        table = {key: value for key, value in table.items() if key.split()[0] not in names}
    for detector in (one for name in names for one in variants(name, arguments.model)):
        key = f"{detector.name} {detector.version}"
        if arguments.check and key not in table:
            parser.error(f"{key} has not been fitted; run this on the training tiles without --check")
        counted = (detector, tiles)
        if arguments.held_out_by and detector.name == "network":
            # On the tiles that it learnt from, a network finds more than it will anywhere else.
            counted = (NetworkDetector(arguments.held_out_by), split_tiles(tiles, HELD_OUT_SHARE)[1])
        marked, labelled, seen, spread_k = count_blocks(*counted)
        if not arguments.check:
            table[key] = fit_correction(marked, labelled, seen, spread_k)
        corrected, labels = table[key].apply(marked, seen, spread_k).sum(axis=1), labelled.sum(axis=1)
        draws = np.random.default_rng(0).integers(len(labels), size=(2000, len(labels)))
        low, high = np.quantile(corrected[draws].sum(axis=1) / labels[draws].sum(axis=1), [0.05, 0.95])
        print(
            f"{key}: labelled {labels.sum() / seen.sum():.3%}; raw {marked.sum() / labels.sum():.2f} times that, "
            f"corrected {corrected.sum() / labels.sum():.2f} (90 % of resampled sets: {low:.2f} to {high:.2f})",
            flush=True,
        )
    if not arguments.check:
        arguments.to.write_bytes(TABLE.dump_json(dict(sorted(table.items())), indent=2) + b"\n")


if __name__ == "__main__":
    main()
