"""The Slurm script, with stand-ins for the cluster's commands."""

import os
import subprocess
import time

import pytest
from helpers import PROJECT, environment

import llg_fenicsx as llg

COMMANDS = {
    "srun": 'shift 2; exec mpirun -n 2 "$@"',
    "apptainer": 'shift 2; exec "$@"',
    "scontrol": 'echo "scontrol $*"',
}


@pytest.mark.serial
def test_the_job_requeues_itself_until_it_has_finished(folder):
    for name, body in COMMANDS.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    results = folder / "my run"
    words = PROJECT / "containers/slurm.sh", "a.sif", results, PROJECT / "tests/jobs/long_run.py"
    for seconds_left, status in ((200, "stopped"), (4000, "finished")):
        variables = environment(
            PATH=f"{folder}:{os.environ['PATH']}",
            SLURM_JOB_ID="17",
            SLURM_JOB_END_TIME=str(int(time.time()) + seconds_left),
        )
        said = subprocess.check_output(
            ["bash", *words, results], env=variables, stdin=subprocess.DEVNULL, timeout=120
        )
        assert llg.load(results).run["status"] == status
        assert (b"scontrol requeue 17" in said) == (status == "stopped")
