"""The package shares its process: other threads run, Ctrl-C works, and a GPU may be missing."""

import os
import signal
import subprocess
import sys
import sysconfig
import threading
import time
from pathlib import Path

import pytest
import sphereburst
from conftest import skip, succeed

ENTRY_POINT = Path(sysconfig.get_path("scripts"), "sphereburst")
ENDLESS = "background_s = 1e7\n[search]\nbackend = 'cpu'\nresolutions_hz = [256]"


def test_other_threads_run_during_a_call(tmp_path):
    # The call cannot end before this thread has written to the pipe that it reads.
    script = """
import os, threading, sphereburst
os.mkfifo("c.toml")
worker = threading.Thread(target=sphereburst.campaign, args=("c.toml", "out"))
worker.start()
with open("c.toml", "w") as pipe:
    pipe.write("background_s = 1\\n[search]\\nresolutions_hz = [8]\\nband_hz = [2800, 2864]")
worker.join()
"""
    succeed(tmp_path, sys.executable, "-c", script)
    assert (tmp_path / "out/cost.csv").exists()


def test_ctrl_c_interrupts_a_search_and_the_next_call_works():
    run = sphereburst.simulate("tiga", 24)
    # Only another thread can send the signal, so the GIL must be free too.
    timer = threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            # Seconds of work in an optimised build, and hours without.
            sphereburst.search(run, exhaustive=True, nside=128, backend="cpu")
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    assert sphereburst.simulate("tiga", 1).channels["I0"].any()


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ([ENTRY_POINT, "--quiet", "campaign", "c.toml", "--out", "out"], []),
        (
            [
                sys.executable,
                "-c",
                "import sphereburst as s; s.campaign('c.toml', 'out')",
            ],
            ["KeyboardInterrupt"],
        ),
    ],
    ids=["command", "function"],
)
def test_ctrl_c_ends_a_campaign(tmp_path, command, complaint):
    (tmp_path / "c.toml").write_text(ENDLESS)
    # A test that runs in the background would pass on an ignored SIGINT.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, handler)
    try:
        while not (tmp_path / "out/run.json").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=120)
    finally:
        process.kill()
    assert process.returncode == -signal.SIGINT
    assert errors.splitlines()[-1:] == complaint


def test_the_command_keeps_its_exit_status(tmp_path):
    version = succeed(tmp_path, ENTRY_POINT, "--version")
    assert version.split() == ["sphereburst", sphereburst.__version__]
    for arguments, status in ((["info", "absent.h5"], 1), (["--absent"], 2)):
        result = subprocess.run([ENTRY_POINT, *arguments], cwd=tmp_path, check=False)
        assert result.returncode == status


def test_a_missing_gpu_has_its_own_exception(tmp_path):
    if sys.platform != "linux":
        skip("Vulkan, whose drivers can be hidden")
    script = """
import sphereburst
try:
    sphereburst.search(sphereburst.simulate("tiga", 2), backend="gpu")
except sphereburst.GpuError as error:
    print(error)
"""
    hidden = dict.fromkeys(["VK_ICD_FILENAMES", "VK_DRIVER_FILES"], "absent.json")
    message = succeed(tmp_path, sys.executable, "-c", script, env=os.environ | hidden)
    assert "cpu" in message
