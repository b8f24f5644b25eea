"""scipy_fft.py FILE: the CPU time of one real FFT over a recording, in blocks of 16 s.

The samples keep the file's precision. Neither start-up nor reading is counted.
"""

import json
import sys
import time

import h5py
import scipy.fft

BLOCK_S = 16
REPEATS = 3


def channel_cpu_s(channel: h5py.Dataset) -> float:
    length = round(BLOCK_S / channel.attrs["dx"])
    blocks = channel[: len(channel) // length * length].reshape(-1, length)
    times = []
    for _ in range(REPEATS):
        # Block by block stays in the cache; all at once lets SciPy use vector units.
        for batches in (blocks, [blocks]):
            start = time.process_time()
            for batch in batches:
                scipy.fft.rfft(batch)
            times.append(time.process_time() - start)
    return min(times)


if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as file:
        print(json.dumps({"cpu_s": sum(map(channel_cpu_s, file.values()))}))
