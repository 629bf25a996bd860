"""Shrink an image by averaging square blocks of its pixels."""

import numpy as np


def block_means(image: np.ndarray, block_px: int) -> np.ndarray:
    """In float32. Blocks at the far edges may be partial, and one with a NaN is NaN."""
    return _row_means(_row_means(image, block_px).T, block_px).T.copy()


def _row_means(image: np.ndarray, block_px: int) -> np.ndarray:
    sums = image[::block_px].astype(np.float32)
    for offset in range(1, block_px):
        rows = image[offset::block_px]
        sums[: len(rows)] += rows
    sums /= np.minimum(block_px, len(image) - block_px * np.arange(len(sums), dtype=np.float32))[:, None]
    return sums
