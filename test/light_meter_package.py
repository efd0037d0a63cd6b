"""The example's sensor type, installed as a package of its own."""

import os
import shutil
import subprocess
import sys

from builders import ROOT

EXAMPLE = ROOT / "examples" / "light_meter"


def installed(folder):
    """The environment of a process that has it."""
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    options = "--quiet --no-deps --no-index --no-build-isolation --disable-pip-version-check"
    command = [sys.executable, "-m", "pip", "install", *options.split(), "--target", site, source]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    paths = filter(None, (str(site), os.environ.get("PYTHONPATH")))
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
