"""Runs a command, and writes its exit status and cost to a file.

    python -I -S launch.py RESULT COMMAND...

Linux starts a child's peak memory at its parent's. Through this bare interpreter, the floor is a
few megabytes instead of all that the benchmark has ever held.
"""

import os
import sys
import time

if __name__ == "__main__":
    result, *command = sys.argv[1:]
    start = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    wall_s = time.perf_counter() - start
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(result, "w") as file:
        print(wall_s, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6, file=file)
    sys.exit(os.waitstatus_to_exitcode(status))
