"""The spatial diagnostics that spreg prints after OLS, in a fraction of its time."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..bootstrap import Inference
from ..engine.low_rank import centred_gram
from ..families.at_ols.dependence import Dependence
from ..families.at_ols.durbin import Durbin
from ..inputs.matching.alignment import Aligned
from ..procedure.setting import Sample, Setting
from ..results.diagnostics import Diagnostics


class Classical(NamedTuple):
    """``moran`` is Moran's I of the residuals, with its z value and p-value."""

    dependence: Diagnostics
    durbin: Diagnostics
    moran: tuple[float, float, float]


def classical_tests(sample: Sample) -> Classical:
    """As in spreg, the lag weights serve for the errors too."""
    setting = sample.setting
    if setting.lag != setting.error:
        setting = Setting(setting.x, Aligned(setting.lag, setting.lag, []))
        sample = Sample(setting, sample.y)
    dependence, durbin = (
        f(setting).run(sample, ["lm"], Inference())["lm"] for f in (Dependence, Durbin)
    )
    undefined = dependence["error"].reason or not setting.lag[0].row_sums.sum()
    return Classical(dependence, durbin, (np.nan, np.nan, np.nan) if undefined else _moran(sample))


def _moran(sample: Sample) -> tuple[float, float, float]:
    """With the exact moments of Cliff and Ord (1981) under normal errors."""
    setting, u = sample.setting, sample.fit.residuals
    design, weights = setting.design, setting.lag[0]
    plain = np.full((1, 1), 2 * setting.forms.size(0) ** 2)
    mean, _, gram = centred_gram(design.projector, [weights.matrix], np.zeros((1, design.n)), plain)
    ratio, freedom = np.vdot(u, weights.matrix @ u) / np.vdot(u, u), design.n - design.k
    z = float((ratio - mean.item()) / np.sqrt(gram.item() / (freedom * (freedom + 2))))
    return float(ratio * design.n / weights.row_sums.sum()), z, float(2 * special.ndtr(-abs(z)))
