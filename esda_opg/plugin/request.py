"""What to add to a summary, and the attributes that go with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ..bootstrap import Inference
from ..errors import check_choices
from ..estimation.model import MAX_UNITS
from ..methods import methods_of
from ..results.statistic import Statistic

Methods: TypeAlias = str | Sequence[str] | None
ATTRIBUTES = {  # by key: ours, and spreg's for its classical test
    "lag": ("opg_lag", "lm_lag"),
    "robust_lag": ("ropg_lag", "rlm_lag"),
    "error": ("opg_error", "lm_error"),
    "robust_error": ("ropg_error", "rlm_error"),
    "joint": ("opg_sarma", "lm_sarma"),
}


@dataclass(frozen=True)
class Request:
    """No ``methods`` stands for the model's default ones."""

    methods: tuple[str, ...]
    error_components: bool
    inference: Inference

    @classmethod
    def of(cls, methods: Methods, error_components: bool, inference: Inference) -> "Request":
        chosen = (
            () if methods is None else check_choices("methods", methods, methods_of("dependence"))
        )
        return cls(chosen, error_components, inference)

    def for_moments(self, n: int) -> Inference:
        """The moment tests draw from the fitted model only, and need no bootstrap on many units."""
        draws = self.inference.bootstrap if n <= MAX_UNITS else 0
        return replace(self.inference, bootstrap=draws, residuals=None)


def set_pair(model: Any, key: str, test: Statistic) -> None:
    """Store a result as spreg stores its own: (value, p)."""
    setattr(model, ATTRIBUTES[key][0], (test.statistic, test.pvalue))
