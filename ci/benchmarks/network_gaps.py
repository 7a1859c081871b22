"""Two gaps to the tables of Doğan, Taşpınar and Bera, against their own non-centrality results."""

import numpy as np
from scipy import stats

from esda_opg.diagnostics.network.api import prepare_network
from esda_opg.inputs.matching.alignment import align
from esda_opg.inputs.variables import as_columns
from esda_opg.simulation import layouts

BETA = np.array([1.2, 0.6])
TRAITS = np.array([-0.4, 0.1])


def gradients(lag, traits, tested, reps):
    """In their second process: each draw's GMM gradient C and its variance B.

    The order is lag, error, the two traits, and the two slopes.
    """
    rng = np.random.default_rng(1)
    for one in layouts.dtb(np.random.default_rng(0), 2, traits_tested=True)["layouts"]:
        w, x, groups = one["w"].toarray(), as_columns(one["x"], "x"), one["groups"]
        framework = prepare_network(x, x, align(w, None, len(w)), groups, "gmm")[0]
        units = np.eye(6)  # from the framework's orthonormal columns to the traits' own
        units[2:4, 2:4] = framework._triangle[2:, 2:]
        multiplier = np.linalg.inv(np.eye(len(w)) - lag * w)
        for _ in range(reps // 20):
            mean = x.values @ BETA + w @ x.values @ traits + rng.normal(size=60)[groups]
            y = (multiplier @ (mean + rng.normal(size=len(w))))[:, None]
            moments = framework.score(y, 0 * y if tested else None, []).moments
            yield units.T @ moments.scores[:, 0], units.T @ moments.variance[..., 0] @ units


def given(matrix, kept, others):
    cross = matrix[np.ix_(kept, others)]
    return matrix[np.ix_(kept, kept)] - cross @ np.linalg.solve(
        matrix[np.ix_(others, others)], cross.T
    )


def robust_rate(draws, own, adjusts_for_slopes):
    other, slopes, rejected = 1 - own, [2, 3, 4, 5], []
    for c, b in draws:
        spatial, partial = c[:2], given(b, [0, 1], slopes)
        if adjusts_for_slopes:
            spatial = spatial - b[:2, 2:] @ np.linalg.solve(b[2:, 2:], c[2:])
        adjusted = spatial[own] - partial[own, other] / partial[other, other] * spatial[other]
        rejected.append(
            adjusted**2 / given(partial, [own], [other]).item() > stats.chi2.isf(0.05, 1)
        )
    return np.mean(rejected)


def network_gaps():
    information = np.mean([b for _, b in gradients(0, TRAITS, False, 400)], axis=0)
    for lag in (0.1, 0.2, 0.3):
        draws = list(gradients(lag, TRAITS, False, 2000))
        centrality = lag**2 * given(information, [0], [1, 2, 3, 4, 5]).item()
        theory = stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, centrality), 0.05
        for own, name in enumerate(("robust lag", "robust error")):
            ours, literal = (robust_rate(draws, own, adjusts) for adjusts in (True, False))
            print(
                f"lag {lag}, {name}: theory {theory[own]:.3f}, ours {ours:.3f}, with the slopes' "
                f"gradient left in {literal:.3f}"
            )
    information = np.mean([b for _, b in gradients(0, np.zeros(2), True, 400)], axis=0)
    matrix = given(information, [2, 3], [0, 1, 4, 5])
    print(f"eigenvalues of the contextual non-centrality: {np.linalg.eigvalsh(matrix).round(2)}")
    for traits in np.array([[1, 0.5], [-1, -0.5], [-0.5, 0.5], [0.5, -0.5]]):
        power = stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, traits @ matrix @ traits)
        print(f"traits {traits}: theory {power:.3f}")
