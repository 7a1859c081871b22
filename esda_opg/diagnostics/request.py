"""Which tests are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from ..errors import check_choices
from ..methods import methods_of
from .bootstrap import Inference

Methods: TypeAlias = str | Sequence[str] | None
SMALL_SAMPLE = 1000  # units; above this the moment tests need no bootstrap


@dataclass(frozen=True)
class Request:
    """No ``methods`` stands for the model's default ones. The defaults are ``diagnose``'s."""

    methods: tuple[str, ...]
    error_components: bool
    inference: Inference
    conditional: bool = False
    size_check: int = 0
    choose: bool = False
    lagged: Any = None
    model: str = "best"
    variances: str = "local"
    choice_check: int = 0

    @classmethod
    def of(cls, methods: Methods, error_components: bool, inference: Inference) -> "Request":
        chosen = (
            () if methods is None else check_choices("methods", methods, methods_of("dependence"))
        )
        return cls(chosen, error_components, inference)

    def methods_among(self, family: str) -> tuple[str, ...]:
        return tuple(method for method in self.methods if method in methods_of(family))

    def for_moments(self, n: int) -> tuple[Inference, list[str]]:
        """The moment tests fit the model again in each draw, so only small samples get any."""
        if n <= SMALL_SAMPLE or not self.inference.bootstrap:
            return replace(self.inference, residuals=None), []
        note = f"With over {SMALL_SAMPLE:,} units the moment tests have asymptotic p-values only."
        return replace(self.inference, bootstrap=0), [note]
