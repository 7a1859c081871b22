"""The report on a network with group fixed effects."""

from dataclasses import dataclass
from typing import Any

from ..families.network.api import prepare_network
from ..families.network.design import network_keys
from ..inputs.variables import Columns
from ..results.formats import as_text
from . import reading
from .report import Report
from .subject import Subject


@dataclass(frozen=True)
class NetworkOptions:
    """As ``diagnose`` takes them: the first three name columns."""

    groups: str | None
    contextual: Any
    instruments: Any
    framework: str
    all_contextual: bool


def network_report(
    subject: Subject,
    groups: Any,
    traits: Columns,
    instruments: Columns,
    options: NetworkOptions,
    conditional: bool,
) -> Report:
    own = instruments.values if instruments.names else None
    network, members = prepare_network(
        subject.x, traits, subject.weights, groups, options.framework, instruments=own
    )
    keys = network_keys(bool(traits.names), conditional, options.all_contextual)
    tests = network.run(subject.y.values[members], keys)
    title = f"NETWORK TESTS WITH FIXED EFFECTS FOR {network.network.groups.max() + 1:,} GROUPS\n"
    return subject.report(
        reading.in_network(tests),
        tests.notes,
        n=len(members),
        model=None,
        w=None,
        w_error=None,
        tests={options.framework: tests},
        statistics=list(tests.values()),
        decision=reading.decide(tests),
        summary=title + as_text(list(tests.values()), tests.notes),
    )
