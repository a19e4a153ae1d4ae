"""A wheel with only its declared dependencies works far from the checkout. Needs a package index."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
from package_source import copy_source
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]

IMPORT_AND_EXPLORE = """
import slsbook, slsbook.views.explorers as explorers
assert all(slsbook.example(name) for name in slsbook.EXAMPLES) and explorers.lemma1_explorer().figure
print(slsbook.__file__)
"""


def test_a_wheel_runs_the_papers_example_and_draws_its_figures(tmp_path):
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "MPL"))}
    source, clean, work = tmp_path / "source", tmp_path / "clean", tmp_path / "work"
    programs = clean / ("Scripts" if os.name == "nt" else "bin")

    def run(*command):
        done = subprocess.run(
            command, cwd=work, env=environment, capture_output=True, text=True, errors="replace", timeout=900
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    copy_source(source)
    work.mkdir()
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", tmp_path, source)
    shutil.rmtree(source)

    (wheel,) = tmp_path.glob("slsbook-*.whl")
    venv.create(clean, symlinks=os.name != "nt")
    try:
        pins = ("--constraint", ROOT / "requirements.txt")
        run(sys.executable, "-m", "pip", "--python", clean, "install", "--no-compile", *pins, wheel)
        assert Path(run(programs / "python", "-c", IMPORT_AND_EXPLORE).strip()).is_relative_to(clean)
        assert "60 steps of Algorithm 2" in run(programs / "slsbook", "run", "paper", "--out", "run.npz")
        assert "Theorem 2: holds" in run(programs / "slsbook", "check", "run.npz")
        run(programs / "slsbook", "figures")
    finally:
        shutil.rmtree(clean)  # hundreds of megabytes, which pytest would keep

    pictures = [np.asarray(Image.open(path).convert("RGB")) for path in (work / "figures").iterdir()]
    assert len(pictures) == 3
    for picture in pictures:
        assert (np.ptp(picture, axis=2) > 50).mean() > 0.005  # coloured data, not just empty axes
