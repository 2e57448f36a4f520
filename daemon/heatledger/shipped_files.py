"""Finds config/ and deploy/: inside the package in a wheel, at the root in a checkout."""

from pathlib import Path


def shipped(relative: str) -> Path:
    package = Path(__file__).resolve().parent
    root = package / "shipped" if (package / "shipped").is_dir() else package.parents[1]
    return root / relative
