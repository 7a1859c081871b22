"""Find the right spatial regression model, with tests that allow unequal variances."""

from . import datasets, plots, stored
from .diagnostics.at_ols.dependence import dependence_tests, score_shares
from .diagnostics.at_ols.durbin import durbin_tests
from .diagnostics.at_ols.error_components import error_components_test
from .diagnostics.at_ols.homoskedasticity import homoskedasticity_test
from .diagnostics.moments.tests import specification_tests
from .diagnostics.network.api import network_tests
from .diagnostics.panel import panel_tests
from .diagnostics.reduction import conditional_test, reduction_test
from .errors import InputError
from .inputs.tables.api import read_data
from .plugin.attach import attach
from .plugin.registry import register, unregister
from .report.diagnose import diagnose
from .report.report import Report
from .results.choice import ModelChoice
from .results.diagnostics import Diagnostics
from .results.estimates import Estimates
from .results.statistic import Statistic
from .results.tables import Table
from .selection.api import choose_model, estimate
from .simulation.api import simulate
from .simulation.regression import simulate_choice

stored.keep_old_paths()

__version__ = "0.3.0"

__all__ = [
    "Diagnostics",
    "Estimates",
    "InputError",
    "ModelChoice",
    "Report",
    "Statistic",
    "Table",
    "attach",
    "choose_model",
    "conditional_test",
    "datasets",
    "dependence_tests",
    "diagnose",
    "durbin_tests",
    "error_components_test",
    "estimate",
    "homoskedasticity_test",
    "network_tests",
    "panel_tests",
    "plots",
    "read_data",
    "reduction_test",
    "register",
    "score_shares",
    "simulate",
    "simulate_choice",
    "specification_tests",
    "unregister",
]
