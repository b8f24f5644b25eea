"""pycwb_scan.py DIRECTIONS REPEATS: pycWB's sky kernel, with five channels and no delays."""

import json
import sys
import time
import timeit
from functools import partial

import numpy as np
from pycwb.modules.likelihoodWP.sky_scan import scan_sky_kernel

CHANNELS = 5
# The kernel takes one cluster at a time, and its fastest size counts.
CLUSTER_PIXELS = (64, 256, 1024)


def rate(pixels: int, directions: int, repeats: int) -> float:
    random = np.random.default_rng(0)
    plus, cross = random.uniform(-0.5, 0.5, (2, directions, CHANNELS)).astype(np.float32)
    # Loud, and with no thresholds, so that no pixel or direction is left out.
    quadratures = 3 * random.standard_normal((2, 1, CHANNELS, pixels), np.float32)
    everywhere = np.arange(directions)
    scan = partial(
        scan_sky_kernel,
        n_ifo=CHANNELS,
        n_pix=pixels,
        n_sky=directions,
        FP=plus,
        FX=cross,
        rms=np.full((pixels, CHANNELS), CHANNELS**-0.5, np.float32),
        td00=quadratures[0],
        td90=quadratures[1],
        ml=np.zeros((CHANNELS, directions), np.int32),
        REG=np.zeros(3),
        netCC=-1.0,
        delta_regulator=0.0,
        network_energy_threshold=0.0,
        sky_valid_indices=everywhere,
        # All directions share their delays, which is the kernel's best case.
        group_order=everywhere,
        group_offsets=np.array([0, directions]),
    )
    # This first call compiles the kernel.
    likelihood = scan()[3]
    if not np.all(likelihood > 0):
        sys.exit("pycWB's kernel left directions out")
    times = timeit.repeat(scan, timer=time.process_time, number=1, repeat=repeats)
    return pixels * directions / min(times)


if __name__ == "__main__":
    best = max(rate(pixels, *map(int, sys.argv[1:])) for pixels in CLUSTER_PIXELS)
    print(json.dumps({"pixel_directions_per_s": best}))
