"""The report on a network with group fixed effects."""

from ..diagnostics.network.api import prepare_network
from ..diagnostics.network.design import network_keys
from ..inputs.model_data import ModelData
from ..results.formats import as_text
from . import reading
from .assembly import Parts, assemble
from .report import Report


def network_report(
    data: ModelData, framework: str, all_contextual: bool, conditional: bool
) -> Report:
    traits, instruments = data.extra["contextual"], data.extra["instruments"]
    own = instruments.values if instruments.names else None
    network, members = prepare_network(
        data.x, traits, data.weights, data.groups, framework, instruments=own
    )
    keys = network_keys(bool(traits.names), conditional, all_contextual)
    tests = network.run(data.y.values[members], keys)
    title = f"NETWORK TESTS WITH FIXED EFFECTS FOR {network.network.groups.max() + 1:,} GROUPS\n"
    return assemble(
        Parts(data),
        reading.in_network(tests),
        tests.notes,
        n=len(members),
        model=None,
        w=None,
        w_error=None,
        rows=None,
        tests={framework: tests},
        statistics=list(tests.values()),
        decision=reading.decide(tests),
        summary=title + as_text(list(tests.values()), tests.notes),
    )
