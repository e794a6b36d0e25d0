"""Builds and runs bilby_pipe's jobs inside this process, which saves seconds of imports on each."""

import shlex
import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path
from unittest import mock

EXAMPLES = Path(__file__).parents[1] / "example_configs"


def call(command):
    """Run an installed command."""
    (entry,) = entry_points(group="console_scripts", name=Path(command[0]).name)
    with mock.patch.object(sys, "argv", list(map(str, command))):
        entry.load()()


def build(name, **changes):
    """Write the jobs of an example, with some lines changed, and return their commands."""
    for prior in EXAMPLES.glob("*.prior"):
        shutil.copy(prior, ".")
    text = (EXAMPLES / f"{name}.ini").read_text()
    # bilby's check of the signal's duration takes seconds in every generation job.
    for key, value in (dict(enforce_signal_duration=False) | changes).items():
        key = key.replace("_", "-")
        text = "\n".join(line for line in text.splitlines() if not line.startswith(f"{key} ="))
        text += f"\n{key} = {value}\n"
    Path(f"{name}.ini").write_text(text)
    # The overview page spends seconds on plots of the priors.
    with mock.patch("bilby_pipe.job_creation.bilby_pipe_dag_creator.create_overview"):
        call(["bilby_pipe", f"{name}.ini"])
    script = Path(f"outdir_{name}/submit/bash_{name}.sh").read_text()
    return [shlex.split(line) for line in script.splitlines() if line.strip().startswith("/")]
