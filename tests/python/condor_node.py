"""Stands in for `condor_submit` under the real DAGMan, and for the machine that runs the job.

HTCondor's own `condor_submit` makes the job's ad. The job then runs at once, with an empty
environment, and its events go into DAGMan's log. A job that transfers its files runs in an empty
folder, and while it does, the folder `HIDDEN` is not where it was.
"""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def job_ad(arguments):
    with tempfile.NamedTemporaryFile("r") as file:
        command = ["condor_submit", "-dry-run", file.name, *arguments]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        pairs = (line.partition("=") for line in file.read().splitlines())
    return {key.strip(): value.strip().strip('"') for key, _, value in pairs}


def execute(ad, program, folder):
    with Path(ad["Iwd"], ad["Err"]).open("w") as log:
        command = [program, *shlex.split(ad["Arguments"])]
        return subprocess.call(command, cwd=folder, env={}, stdout=log, stderr=log)


def run(ad):
    home, hidden = Path(ad["Iwd"]), Path(os.environ["HIDDEN"])
    with tempfile.TemporaryDirectory() as folder:
        if "TransferInput" not in ad:
            return execute(ad, home / ad["Cmd"], folder)
        program = shutil.copy(home / ad["Cmd"], folder)
        # As in a transfer, links become files, which lose their times.
        inputs = ad["TransferInput"]
        shutil.copytree(home / inputs, Path(folder, inputs), copy_function=shutil.copyfile)
        elsewhere = hidden.rename(hidden.with_name("out of sight"))
        status = execute(ad, program, folder)
        elsewhere.rename(hidden)
        outputs = ad["TransferOutput"]
        shutil.copytree(Path(folder, outputs), home / outputs, dirs_exist_ok=True)
        return status


def main():
    ad = job_ad(sys.argv[1:])
    node = ad["DAGNodeName"]
    with Path("ads.jsonl").open("a+") as file:
        print(json.dumps(ad), file=file)
        cluster = file.tell()
    status = 1 if node in os.environ["FAILING"].split() else run(ad)

    def event(number, text):
        return f"{number:03} ({cluster:03}.000.000) {time.strftime('%F %T')} {text}\n...\n"

    kinds = ["Run Remote", "Run Local", "Total Remote", "Total Local"]
    usage = "".join(f"\n\t\tUsr 0 00:00:00, Sys 0 00:00:00  -  {kind} Usage" for kind in kinds)
    with Path(ad["DAGManNodesLog"]).open("a") as log:
        log.write(event(0, f"Job submitted from host: <127.0.0.1:0>\n    DAG Node: {node}"))
        log.write(event(1, "Job executing on host: <127.0.0.1:0>"))
        ending = f"(1) Normal termination (return value {status})"
        log.write(event(5, f"Job terminated.\n\t{ending}{usage}"))
    print(f"1 job(s) submitted to cluster {cluster}.")


if __name__ == "__main__":
    main()
