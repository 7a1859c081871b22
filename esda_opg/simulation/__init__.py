"""Rejection rates of the tests on simulated data."""

import re
import tomllib
from importlib import resources
from typing import Any


def _read() -> dict[str, dict[str, Any]]:
    written = tomllib.loads(
        resources.files(__package__).joinpath("designs.toml").read_text("utf-8")
    )

    def whole(name: str) -> dict[str, Any]:
        return (whole(written[name]["like"]) if "like" in written[name] else {}) | written[name]

    natural = sorted(written, key=lambda name: re.sub(r"\d+", lambda m: m[0].zfill(2), name))
    return {name: whole(name) for name in natural}


DESIGNS = _read()
