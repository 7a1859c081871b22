import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import block_diag

from esda_opg import InputError, network_tests
from tests.dense import dtb, dtg
from tests.helpers import KEYS, by_key, classes, complete_groups, has_note, values

FRAMEWORKS = ["ml", "gmm", "het"]


@pytest.mark.parametrize("case", ["one w", "two", "non-zero nulls"])
@pytest.mark.parametrize(("framework", "dense"), [("ml", dtb.Likelihood), ("gmm", dtb.Moments)])
def test_tables_1_and_2_equal_dense(framework, dense, case):
    y, x, traits, w, m, groups = classes(1)
    m = w if case == "one w" else m
    null, held = ((0.25, -0.1), [0.3, 0.1]) if case == "non-zero nulls" else ((0, 0), [0, 0])
    nulls = {"null_lag": null[0], "null_error": null[1], "null_contextual": held}
    tests = network_tests(
        y,
        x,
        w,
        groups,
        contextual=traits,
        w_error=m,
        framework=framework,
        conditional=True,
        all_contextual=True,
        **nulls,
    )
    expected = dense(y, np.hstack([x, w @ traits]), 2, w, m, groups).tests(null, held)
    assert values(tests, list(expected)) == pytest.approx(list(expected.values()), rel=1e-4)
    assert bool(tests["contextual_f"].reason) == (case == "non-zero nulls")
    assert ("lag = 0.25" in tests["joint"].null) == (case == "non-zero nulls")


def uneven(w):
    """Rows with different sums, and two people who name nobody."""
    w = w * (1 + np.arange(len(w)) % 3)[:, None]
    w[[2, 20]] = 0
    return w


def test_gmm_takes_any_weights_and_ml_points_to_it():
    y, x, traits, w, m, groups = classes(2)
    w, m = uneven(w) / 3, uneven(m) / 3
    tests = network_tests(
        y, x, w, groups, contextual=traits, w_error=m, framework="gmm", conditional=True
    )
    expected = dtb.Moments(y, np.hstack([x, w @ traits]), 2, w, m, groups).tests()
    assert values(tests) == pytest.approx([expected[key] for key in tests], rel=1e-4)
    for weights in (w, 2 * classes(2)[3]):
        with pytest.raises(InputError, match="gmm"):
            network_tests(y, x, weights, groups)


def test_gmm_drops_redundant_instruments():
    y, x, _, w, _, groups = classes(3)
    tests = network_tests(y, x, w, groups, contextual=x, framework="gmm")
    dense = dtb.Moments(y, np.hstack([x, w @ x]), 2, w, w, groups)
    scores, information, nuisance = dense.score(np.zeros(2), None, [])
    assert tests["joint"].statistic == pytest.approx(
        dtb.robust(scores, information, [0, 1], nuisance)
    )


@pytest.mark.parametrize("change", [np.copy, uneven])
def test_het_equals_dense(change):
    y, x, _, w, m, groups = classes(4, sizes=(3, 4, 7, 9, 14, 20))
    tests = network_tests(y, x, change(w), groups, w_error=m, framework="het")
    assert by_key(tests) == pytest.approx(dtb.heteroskedastic(y, x, change(w), m, groups), rel=1e-6)


def test_ml_scores_by_finite_differences():
    y, x, _, w, m, groups = classes(5)
    dense, at = dtb.Likelihood(y, x, 0, w, m, groups), np.array([0.2, -0.3, 1, -1, 1.5])
    steps = [(at + h, at - h) for h in 1e-6 * np.eye(5)]
    slopes = [(dense.loglik(a[:-1], a[-1]) - dense.loglik(b[:-1], b[-1])) / 2e-6 for a, b in steps]
    assert dense.derivatives(at[:-1], at[-1])[0] == pytest.approx(slopes, rel=1e-5)


def test_ml_contextual_is_the_textbook_omitted_variable_test():
    y, x, traits, w, _, groups = classes(6)
    short = np.hstack([x, np.eye(8)[groups]])
    small, large = (np.sum(dtg.ols(y, a)[1] ** 2) for a in (short, np.hstack([short, w @ traits])))
    test = network_tests(y, x, w, groups, contextual=traits)["contextual"]
    assert test.statistic == pytest.approx((len(y) - 8) * (1 - large / small))


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_own_traits_cost_the_robust_contextual_test_one_direction(framework):
    y, x, _, w, _, groups = classes(7)
    tests = network_tests(y, x, w, groups, contextual=x, framework=framework)
    assert (tests["contextual"].df, tests["robust_contextual"].df) == (2, 1)
    assert has_note(tests, "one degree of freedom fewer")
    single = network_tests(y, x[:, 0], w, groups, contextual=x[:, 0], framework=framework)
    assert [key for key, test in single.items() if test.reason] == ["robust_contextual"]


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_equal_complete_groups_identify_nothing(framework):
    y, x = np.random.default_rng(0).normal(size=(2, 60))
    options = {"contextual": x, "framework": framework, "conditional": framework != "het"}
    tests = network_tests(y, x, complete_groups([6] * 10), np.arange(60) // 6, **options)
    assert all("not identified" in test.reason and np.isnan(test.pvalue) for test in tests.values())


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_groups_of_one_are_left_out(framework):
    y, x, _, w, _, groups = classes(8)
    more = np.r_[5.0, y], np.vstack([[1, 2], x]), block_diag(0, w), np.r_[99, groups]
    tests = network_tests(*more, framework=framework)
    assert values(tests) == pytest.approx(
        values(network_tests(y, x, w, groups, framework=framework))
    )
    assert has_note(tests, "1 group of one")


def test_bad_networks():
    y, x, _, w, _, groups = classes(9)
    table = pd.DataFrame({"age": x[:, 0], "teacher": np.sqrt(groups) + 1e6})
    with pytest.raises(InputError, match="'teacher': constant within groups"):
        network_tests(y, table, w, groups)
    with pytest.raises(InputError, match="no label"):
        network_tests(y, x, w, [None, *groups[1:]])
    with pytest.raises(InputError, match="between -1 and 1"):
        network_tests(y, x, w, groups, null_lag=1)
    assert "perfect fit" in network_tests(x[:, 0] + groups, x, w, groups)["lag"].reason
    w[0, 69] = 1
    with pytest.raises(InputError, match=r"1 link across groups.*units 0, 69 of groups 0, 7"):
        network_tests(y, x, w, groups, framework="gmm")


@pytest.mark.parametrize("header", [True, False])
def test_command_line_with_an_edge_list(run, tmp_path, header):
    y, x, traits, w, _, groups = classes(10)
    names = np.array([f"p{i}" for i in range(len(y))])
    pupils = pd.DataFrame({"pupil": names, "room": [f"1.1{'0' * g}" for g in groups], "y": y})
    pupils.assign(a=x[:, 0], b=traits[:, 0]).sample(frac=1, random_state=0).to_csv(
        tmp_path / "p.csv"
    )
    i, j = np.nonzero(w)
    edges = pd.DataFrame({"from": names[i], "to": names[j], "weight": 5 * w[i, j]})
    edges.to_csv(tmp_path / "e.csv", index=False, header=header)
    command = ["diagnose", tmp_path / "p.csv", "--y", "y", "--x", "a", "--contextual", "b"]
    command += ["--groups", "room", "--id", "pupil", "--weights", tmp_path / "e.csv"]
    found = json.loads(run(*command, "--format", "json")[1])["tests"]
    expected = network_tests(y, x[:, 0], w, groups, contextual=traits[:, 0])
    assert {test["test"]: test["statistic"] for test in found} == pytest.approx(by_key(expected))
    assert list(expected) == [*KEYS, "contextual", "robust_contextual"]
    assert "peers' outcomes" in run(*command, "--framework", "gmm", "--conditional")[1]


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_complete_groups_of_different_sizes(framework):
    sizes = np.arange(3, 13)
    y, x = np.random.default_rng(0).normal(size=(2, sizes.sum()))
    tests = network_tests(
        y + x, x, complete_groups(sizes), np.repeat(sizes, sizes), framework=framework
    )
    # Only the likelihood learns about the errors from the groups' sizes.
    expected = [] if framework == "ml" else ["error", "joint", "robust_error"]
    assert [key for key, test in tests.items() if test.reason] == expected


@pytest.mark.parametrize("framework", ["ml", "gmm"])
def test_null_fits_give_the_estimates(framework):
    y, x, traits, w, _, groups = classes(3, sizes=[12] * 60)
    tests = network_tests(y, x, w, groups, contextual=traits, framework=framework, conditional=True)
    dummies = np.eye(60)[groups]
    plain = np.linalg.lstsq(np.hstack([x, w @ traits, dummies]), y)[0][:4]
    assert tests["joint"].null_fit.betas == pytest.approx(plain)
    fit = tests["conditional_error"].null_fit
    assert [*fit.lag, *fit.error, *fit.betas] == pytest.approx([0.2, 0, 1.2, -1, 0.4, 0], abs=0.15)
    assert fit.names[2:] == ("W_contextual[0]", "W_contextual[1]")
    if framework == "ml":
        filtered = np.linalg.lstsq(np.hstack([x, w @ traits, dummies]), y - fit.lag * w @ y)
        assert [*fit.betas, fit.sigma2] == pytest.approx([*filtered[0][:4], filtered[1][0] / 660])


def test_the_f_test_is_the_textbook_one():
    y, x, traits, w, _, groups = classes(4)
    test = network_tests(y, x, w, groups, contextual=traits, all_contextual=True)["contextual_f"]
    short = np.hstack([x, np.eye(8)[groups]])
    without, full = (np.linalg.lstsq(a, y)[1][0] for a in (short, np.hstack([short, w @ traits])))
    f = (without - full) / 2 / (full / (len(y) - 12))
    assert (test.statistic, test.pvalue) == pytest.approx((2 * f, stats.f.sf(f, 2, len(y) - 12)))


def test_own_instruments_equal_dense():
    y, x, traits, w, m, groups = classes(5)
    options = {"contextual": traits, "framework": "gmm", "instruments": m @ x}
    dense = dtb.Moments(y, np.hstack([x, w @ traits]), 2, w, w, groups, instruments=[m @ x]).tests()
    tests = network_tests(y, x, w, groups, **options)
    assert values(tests) == pytest.approx([dense[key] for key in tests], rel=1e-6)
    with pytest.raises(InputError, match="Only the gmm"):
        network_tests(y, x, w, groups, instruments=w @ x)
