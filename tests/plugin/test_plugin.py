import pickle
import subprocess
import sys

import libpysal
import numpy as np
import pytest
import spreg
from spreg import OLS

import esda_opg
from esda_opg import InputError, attach, register, unregister
from esda_opg.plugin import registry
from tests.dense.likelihood import impacts
from tests.helpers import COLUMBUS, assert_columbus

HALVES = [0] * 24 + [1] * 25


def lines_after(summary, label, count):
    lines = summary.splitlines()
    start = next(i for i, line in enumerate(lines) if line.startswith(label))
    return lines[start + 1 : start + 1 + count]


def flat(summary):
    return " ".join(summary.split())


def test_import_changes_nothing_in_spreg():
    code = "import spreg; f = spreg.OLS.__init__; import esda_opg; assert spreg.OLS.__init__ is f"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_rows_sit_under_spregs_in_its_layout(y, x, w):
    register()
    ols = OLS(y, x, w, spat_diag=True)
    assert lines_after(ols.summary, "Lagrange Multiplier (SARMA)", 13)[3:] == [
        "OPG-het (lag)                     1          8.012           0.0046",
        "Robust OPG-het (lag)              1          6.444           0.0111",
        "OPG-het (error)                   1          4.899           0.0269",
        "Robust OPG-het (error)            1          0.156           0.6929",
        "OPG-het (SARMA)                   2          8.378           0.0152",
        "",
        "- Centered tests, valid under unequal variances and with region dummies -",
        "TEST                              DF       VALUE           PROB",
        "Centered (lag)                    1         15.722           0.0001",
        "Robust Centered (lag)             1          5.843           0.0156",
    ]
    assert "12.045" in lines_after(ols.summary, "Koenker-Bassett", 1)[0]
    assert lines_after(ols.summary, "Joint test for SDM", 4)[3].startswith("Centered test for WX")
    assert not any(label in ols.summary for label in ("KP (", "OPG (", "OPG-het test for WX"))
    assert list(ols.opg_durbin) == ["opg_het", "centered"]
    assert "KP (lag)" in attach(OLS(y, x), w, methods=["opg", "kp"]).summary
    pairs = [ols.opg_lag, ols.opg_error, ols.opg_sarma, ols.ropg_lag, ols.ropg_error]
    assert [pair[0] for pair in pairs] == pytest.approx(COLUMBUS["opg_het"], abs=1e-6)
    assert_columbus(ols.opg["kp"], "kp")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"slx_lags": 1},
        {"robust": "white"},
        {"moran": True, "vm": True, "white_test": True},
        {"latex": True},
        {"nonspat_diag": False},
        {"regimes": HALVES},
        {"regimes": HALVES, "regime_err_sep": False},
        {"regimes": HALVES, "regime_err_sep": False, "constant_regi": "one"},
    ],
    ids=str,
)
def test_spregs_lines_are_unchanged_and_its_lm_is_ours(y, x, w, options):
    plain = OLS(y, x, w, spat_diag=True, **options)
    with register(methods=["opg_het", "lm"]):
        ols = OLS(y, x, w, spat_diag=True, **options)
    remaining = iter(ols.summary.splitlines())
    assert all(line in remaining for line in plain.summary.splitlines())
    assert ols.summary.count("Robust OPG-het (lag)") == 1
    assert ols.summary.endswith("END OF REPORT " + "=" * 37)
    assert "Note:" not in ols.summary
    theirs = spreg.LMtests(plain, w, tests=["lme", "rlml"])
    assert ols.opg["lm"]["robust_lag"].statistic == pytest.approx(theirs.rlml[0])
    assert pickle.loads(pickle.dumps(ols)).opg == ols.opg


def test_regimes_without_spregs_diagnostics(y, x, w):
    expected = OLS(y, x, w, regimes=HALVES, spat_diag=True)
    ols = attach(OLS(y, x, regimes=HALVES), w, methods="lm")
    assert ols.opg["lm"]["joint"].statistic == pytest.approx(expected.lm_sarma[0])
    assert (
        ols.opg_durbin["lm"]["wx"].df == 4
    )  # two regressors in two regimes; no constant is lagged


def test_positional_arguments_and_graph_weights(y, x, w):
    register()
    ols = OLS(y, x, libpysal.graph.Graph.from_W(w), None, None, 0, "All", None, True, True, True)
    assert_columbus(ols.opg["opg_het"], "opg_het")
    assert not hasattr(OLS(y, x, w), "opg")


def test_idempotence_and_restoration(y, x, w, ols):
    original, plain = OLS.__init__, ols.summary
    once = attach(ols, w).summary
    assert OLS.__init__ is original
    assert attach(attach(ols, w, methods="lm"), w).summary == once != plain
    register()
    register()
    with register(methods="kp"):
        assert list(OLS(y, x, w, spat_diag=True).opg) == ["kp"]
    assert OLS(y, x, w, spat_diag=True).summary == once
    unregister()
    unregister()
    assert OLS.__init__ is original


def test_missing_anchor_falls_back_to_the_end(ols, w):
    ols.summary = "A new layout\n"
    assert attach(ols, w).summary.startswith("A new layout\n\n- OPG tests")


def test_our_problems_become_notes(y, x, w, monkeypatch):
    register()
    weighted = OLS(y, x, w, spat_diag=True, regimes=HALVES, constant_regi="one")
    assert flat(weighted.summary).count("weighted least squares") == 1
    assert "OPG-het" not in weighted.summary
    monkeypatch.setattr(registry, "add_tests", lambda *args, **kwargs: 1 / 0)
    ols = OLS(y, x, w, spat_diag=True)
    assert "ZeroDivisionError" in ols.summary
    assert ols.lm_error[0] == pytest.approx(5.206214)


def test_bad_options_fail_at_registration():
    original = OLS.__init__
    with pytest.raises(InputError, match="methods"):
        register(methods=["opg", "typo"])
    assert OLS.__init__ is original


def test_notes(frame, y, x, w):
    register()
    shuffled = frame.sample(frac=1, random_state=0)
    assert "another order" in flat(
        OLS(shuffled.CRIME, shuffled[["INC"]], w, spat_diag=True).summary
    )
    alone = OLS(y, np.ones((49, 1)), w, spat_diag=True, nonspat_diag=False)
    assert "Do not rely on spreg's own LM rows for robust_lag" in flat(alone.summary)
    w.transform = "b"
    assert "not row-standardised" in OLS(y, x, w, spat_diag=True).summary


def test_disagreement_of_opg_het_and_kp_is_flagged(y, x, w):
    seen = set()
    for seed in range(40):
        order = np.random.default_rng(seed).permutation(49)
        ols = attach(OLS(y[order], x[order]), w, ids=order, methods=["opg_het", "kp"])
        het, kp = ([t.pvalue < 0.05 for t in ols.opg[m].values()] for m in ("opg_het", "kp"))
        assert ("decide differently" in ols.summary) == (het != kp)
        seen.add(het != kp)
    assert seen == {True, False}


def test_bootstrap_column(y, x, w):
    with register(bootstrap=99, seed=3, error_components=True):
        ols = OLS(y, x, w, spat_diag=True)
    expected = esda_opg.dependence_tests(ols, w, bootstrap=99, seed=3)["lag"].bootstrap_pvalue
    assert lines_after(ols.summary, "- OPG tests, valid", 2)[1].endswith(f"{expected:.4f}")
    assert ols.opg_homoskedasticity.bootstrap.scheme == "iid"
    assert ols.opg_error_components == esda_opg.error_components_test(ols, w, bootstrap=99, seed=3)
    assert "LM (error components)" in ols.summary


@pytest.mark.parametrize(("model", "effect"), [("ML_Lag", "error"), ("ML_Error", "lag")])
def test_ml_summaries(y, x, w, model, effect):
    plain = getattr(spreg, model)(y, x, w)
    with register():
        fit = getattr(spreg, model)(y, x, w)
        regimes = getattr(spreg, model)(y, x, w, regimes=HALVES)
    assert fit.opg["opg_het"][effect] == esda_opg.conditional_test(plain, w)
    assert f"Conditional OPG-het ({effect})" in fit.summary
    assert attach(attach(plain, w), w).summary == fit.summary
    assert "without regimes" in flat(regimes.summary)


@pytest.mark.parametrize("name", ["ML_Lag", "GM_Lag", "GM_Combo_Het"])
@pytest.mark.parametrize("slx", [0, 1])
def test_lag_fits_gain_impacts(y, x, w, name, slx):
    register()
    model = getattr(spreg, name)(y, x, w=w, slx_lags=slx)
    gamma = model.betas[3, 0] if slx else 0
    found = model.opg_impacts.loc["var_1"]
    assert found["estimate"].to_numpy() == pytest.approx(
        impacts(w.full()[0], np.ravel(model.rho)[0], model.betas[1, 0], gamma), rel=1e-5
    )
    assert "IMPACTS, WITH STANDARD ERRORS" in model.summary
    if name == "ML_Lag":
        ours = esda_opg.estimate(OLS(y, x), w, model=("lag", "sdm")[slx], variances="equal")
        assert found["std_error"].to_numpy() == pytest.approx(
            ours.impacts().loc["var_1", "std_error"].to_numpy(), rel=1e-4
        )


def test_a_fit_without_a_covariance_of_its_lag_says_so(y, x, w):
    model = spreg.GM_Lag(y, x, w=w)
    model.vm = model.vm[:3, :3]
    assert "gets no impacts" in flat(attach(model, w).summary)


def test_a_users_column_is_no_lag_whatever_its_name(y, x, w, frame):
    def overall(name):
        own = np.c_[x, frame.DISCBD]
        slx = OLS(y, own, w, slx_lags=1, name_x=["age", "b", name])
        lag = spreg.GM_Lag(y, x[:, :1], x[:, 1:], own[:, 2:], w=w, name_x=["age"], name_q=[name])
        return [esda_opg.specification_tests(model, w)["overall"].statistic for model in (slx, lag)]

    assert overall("W_age") == pytest.approx(overall("wage"))
