"""Find the right spatial regression model, with tests that allow unequal variances."""

from . import datasets, plots
from .errors import InputError
from .families.at_ols.dependence import dependence_tests
from .families.at_ols.durbin import durbin_tests
from .families.at_ols.error_components import error_components_test
from .families.at_ols.homoskedasticity import homoskedasticity_test
from .families.at_ols.shares import score_shares
from .families.fitted.choice import choose_model
from .families.fitted.conditional import conditional_test
from .families.fitted.reduction import reduction_test
from .families.fitted.specification import specification_tests
from .families.network.api import network_tests
from .families.panel.api import panel_tests
from .inputs.tables.api import read_data
from .plugin.attach import attach
from .plugin.registry import register, unregister
from .report.diagnose import diagnose
from .report.report import Report
from .results.choice import ModelChoice
from .results.diagnostics import Diagnostics
from .results.statistic import Statistic
from .simulation.api import simulate

__version__ = "0.2.0"

__all__ = [
    "Diagnostics",
    "InputError",
    "ModelChoice",
    "Report",
    "Statistic",
    "attach",
    "choose_model",
    "conditional_test",
    "datasets",
    "dependence_tests",
    "diagnose",
    "durbin_tests",
    "error_components_test",
    "homoskedasticity_test",
    "network_tests",
    "panel_tests",
    "plots",
    "read_data",
    "reduction_test",
    "register",
    "score_shares",
    "simulate",
    "specification_tests",
    "unregister",
]
