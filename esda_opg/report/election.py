"""The election example, beside Table 7 of Doğan, Taşpınar and Güloğlu."""

import pandas as pd

from ..datasets import Election
from ..diagnostics.at_ols.dependence import dependence_tests
from .diagnose import diagnose
from .report import Report

# The paper's column, our method and key, the scale, and the value it prints.
TABLE_7 = [
    ("LM_rho", "opg", "robust_error", "chi2", 198.766),
    ("LM_rho^h", "opg_het", "robust_error", "chi2", 5.598),
    ("LM_rho^B", "opg_het", "error", "z", 27.740),
    ("LM_rho^Z", "standardized", "error", "z", 27.767),
    ("LM_rho^A", "lm", "robust_error", "chi2", 530.488),
    ("LM_lambda", "opg", "robust_lag", "chi2", 19.036),
    ("LM_lambda^h", "opg_het", "robust_lag", "chi2", 0.168),
    ("LM_lambda^B", "opg_het", "lag", "z", 25.301),
    ("LM_lambda^Z", "standardized", "lag", "z", 25.279),
    ("LM_lambda^A", "lm", "robust_lag", "chi2", 26.831),
]
PER_CAPITA = "Per-capita model (shipped data); the published one needs --data PATH or --download."
PUBLISHED = (
    "Published model. Where Table 7 differs from the computed column, the printed value does not "
    "follow from the paper's equations; the manual's replication page gives the evidence."
)


def election_report(example: Election, weights: str | None = None) -> Report:
    """``weights`` replace the paper's, to which alone Table 7 applies."""
    formula = (str(example.y.name), list(example.x.columns))
    note = PER_CAPITA
    if example.published:
        note = "Published model, under other weights than the paper's." if weights else PUBLISHED
    report = diagnose(
        example.data, formula, weights or example.w, coords=("long", "lat"), name="1980 election"
    )
    report = report.changed(notes=[note, *report.notes], findings={"Data": note, **report.findings})
    if weights or not example.published:
        return report
    standardized = dependence_tests(report.model, example.w, method="standardized")
    tests, rows = {**report.tests, "standardized": standardized}, []
    for column, method, key, scale, published in TABLE_7:
        test = tests[method][key]
        computed = test.statistic if test.z is None or scale == "chi2" else test.z
        agrees = "yes" if round(computed, 3) == published else "no"
        rows.append((column, f"{method} {key}", scale, published, computed, agrees))
    table = pd.DataFrame(
        rows, columns=["column", "ours", "scale", "published", "computed", "agrees"]
    )
    return report.changed(
        tests=tests,
        statistics=[*report.statistics, *standardized.values()],
        tables={"table_7": table},
    )
