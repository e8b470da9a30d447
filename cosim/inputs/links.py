"""From an experiment's ``[coordination]`` table to links."""

from collections.abc import Sequence

from cosim.config import Experiment, ticks
from cosim.coordination.graphs import Graph, named_graph
from cosim.coordination.links import Links
from cosim.errors import InputError, located, suggestion
from cosim.streams import stream


def _agent(who: int | str, names: Sequence[str]) -> int:
    if isinstance(who, int):
        if not 0 <= who < len(names):
            raise InputError(f"there is no microgrid {who}; they are numbered 0 to {len(names) - 1}.")
        return who
    if who not in names:
        raise InputError(f'there is no microgrid "{who}".{suggestion(who, names)}')
    return names.index(who)


def links_of(experiment: Experiment) -> Links:
    config = experiment.coordination
    names = [microgrid.name for microgrid in experiment.microgrid]
    with located("coordination.graph"):
        if isinstance(config.graph, str):
            graph = named_graph(config.graph, len(names), config.degree, stream(experiment.seed, "graph"))
        else:
            graph = Graph.of(len(names), ((_agent(a, names), _agent(b, names)) for a, b in config.graph))
        graph.require_strongly_connected(names)
    with located("coordination.informed"):
        informed = _agent(config.informed, names)
    return Links(
        graph=graph,
        informed=informed,
        step_ticks=ticks(experiment.signal.step_s),
        round_ticks=ticks(config.substep_s),
        delay_ticks=ticks(config.delay_s),
        loss=config.loss,
        seed=experiment.seed,
    )
