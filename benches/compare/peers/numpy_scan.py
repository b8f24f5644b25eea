"""numpy_scan.py PIXELS DIRECTIONS: the sky scan as a matrix product and a maximum.

A sphere's likelihood is the product of 25 features of a pixel with 25 of a direction. One table of
directions serves all pixels here, though a real search needs one for each frequency layer.
"""

import itertools
import json
import sys
import time

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_info

Matrix = NDArray[np.float32]

FEATURES = 25
TRIAL_PIXELS = 4096
FINALISTS = 4


def scan(
    pixels: Matrix, sky: Matrix, tile: tuple[int, int], by_pixel: bool
) -> tuple[float, Matrix]:
    """The CPU time, and each pixel's maximum. `by_pixel` puts a pixel's products side by side."""
    rows, columns = tile
    tables = [sky[first : first + columns] for first in range(0, len(sky), columns)]
    blocks = [pixels[first : first + rows] for first in range(0, len(pixels), rows)]
    if by_pixel:
        tables = [table.T.copy() for table in tables]
    else:
        blocks = [block.T.copy() for block in blocks]
    best = np.full(len(pixels), -np.inf, np.float32)
    scratch = np.zeros(rows * columns, np.float32)
    start = time.process_time()
    for first, block in zip(itertools.count(0, rows), blocks):
        peaks = best[first : first + rows]
        for table in tables:
            left, right = (block, table) if by_pixel else (table, block)
            product = scratch[: len(left) * right.shape[1]].reshape(len(left), -1)
            np.matmul(left, right, out=product)
            np.maximum(peaks, product.max(axis=1 if by_pixel else 0), out=peaks)
    return time.process_time() - start, best


def main(pixel_count: int, directions: int) -> None:
    random = np.random.default_rng(0)
    pixels = random.standard_normal((pixel_count, FEATURES), np.float32)
    sky = random.standard_normal((directions, FEATURES), np.float32)
    tiles = itertools.product((4, 16, 32, 64, 128, 256, 1024), (32, 128, 512, 2048, directions))
    tilings = [
        (tile, by_pixel)
        for tile in tiles
        for by_pixel in (True, False)
        if 2**14 <= tile[0] * tile[1] <= 2**21
    ]
    trial = pixels[:TRIAL_PIXELS]
    tilings.sort(key=lambda tiling: min(scan(trial, sky, *tiling)[0] for _ in range(3)))
    timed = [(scan(pixels, sky, *tiling), tiling) for tiling in tilings[:FINALISTS] * 2]
    (seconds, best), ((rows, columns), _) = min(timed, key=lambda run: run[0][0])
    np.testing.assert_allclose(best[-100:], (pixels[-100:] @ sky.T).max(axis=1), rtol=1e-4)

    blas = [each for each in threadpool_info() if each["user_api"] == "blas"]
    names = (
        f"{b['internal_api']} {b['version']} on its {b.get('architecture')} kernel" for b in blas
    )
    result = {
        "pixel_directions_per_s": pixel_count * directions / seconds,
        "blas": ", ".join(names) or "an unknown BLAS",
        "tilings": len(tilings),
        "tiling": f"{rows} pixels by {columns} directions",
    }
    print(json.dumps(result))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
