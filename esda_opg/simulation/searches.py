"""spreg's own specification searches, to compare our choice with."""

import contextlib
import io
import re
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from ..engine.arrays import Array
from ..inputs.weights.objects import as_libpysal
from ..models.design import SpatialDesign

SEARCHES = ("stge_classic", "stge_kb", "stge_pre", "gets_gns", "gets_sdm")
_NAMES = {"SLX-ERR": "sdem", "SARSAR": "sarar", "ERROR": "error", "LAG": "lag"}
_NAMES |= {name: name.lower() for name in ("OLS", "SLX", "SDM", "GNS")}


class Searches:
    def __init__(self, spatial: SpatialDesign) -> None:
        self._setting = spatial

    @cached_property
    def _w(self) -> Any:
        return as_libpysal(self._setting.lag[0].matrix, None)

    def run(self, search: str, y: Array) -> list[str]:
        """The model that a search with White's errors ends on; none if it fails."""
        import spreg

        x, options = self._setting.x.values[:, 1:], {"finmod": False, "mprint": False}
        quiet = contextlib.redirect_stdout(io.StringIO())
        try:
            with quiet, np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                result = getattr(spreg, search)(y, x, self._w, robust="white", **options)[0]
        except Exception:  # spreg raises plain Exception
            return []
        found = re.match("|".join(_NAMES), result.upper())
        return [_NAMES[found[0]]] if found else []
