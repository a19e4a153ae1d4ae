"""What the tests that install the package install it from."""

import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def copy_source(target):
    """setuptools leaves build/ and an egg-info beside its sources, so it gets a copy."""
    shutil.copytree(ROOT / "slsbook", target / "slsbook", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, target)
