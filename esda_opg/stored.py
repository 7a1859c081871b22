"""Where stored results look for classes that have moved since they were written."""

import sys
from types import ModuleType

from .models.spreg_recipes import SpregRecipes
from .results.verdict import Verdict

MOVED: dict[str, dict[str, type]] = {
    "esda_opg.results.refit": {"Refit": SpregRecipes},
    "esda_opg.report.verdict": {"Verdict": Verdict},
}


def keep_old_paths() -> None:
    """Let pickle find each moved class under the module and the name that it had."""
    for name, classes in MOVED.items():
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module).update(classes)
