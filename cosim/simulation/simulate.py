"""From a scenario to a stored trace: choosing a run's parts, and playing its timeline."""

from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from cosim.agc.sources import ClosedLoop, OwnSource, Replay, SignalSource, Source
from cosim.bidding.bidder import BidRule
from cosim.common.errors import InputError
from cosim.config.base import AREA
from cosim.coordination.agents import AgentFactory, Agents
from cosim.coordination.choice import named_method
from cosim.coordination.method import Method
from cosim.inputs.scenario import Scenario
from cosim.simulation.run import Progress, Run
from cosim.simulation.timeline import Observer, Timeline
from cosim.traces.recorder import Heading, Recorder


@dataclass(frozen=True)
class Plugins:
    """A user's own parts, in place of the experiment's."""

    method: AgentFactory | None = None
    bid_rule: BidRule | None = None
    signal: SignalSource | None = None


def _source(scenario: Scenario, own: SignalSource | None) -> Source:
    experiment, step_s = scenario.experiment, scenario.clock.step_s
    if own is not None:
        return OwnSource(own, step_s)
    if experiment.signal.source == AREA:
        return ClosedLoop(experiment.area, step_s, experiment.seed, scenario.loop_curve)
    return Replay(scenario.signal, step_s)


def simulate(
    scenario: Scenario,
    output: Path,
    plugins: Plugins = Plugins(),
    progress: Progress | None = None,
    observer: Observer | None = None,
) -> None:
    scenario.check_output(output)
    if plugins.bid_rule is not None and scenario.experiment.plans:
        raise InputError('bid_rule takes the place of a microgrid\'s strategy, so none may have strategy = "profit".')
    experiment, links, source = scenario.experiment, scenario.links, _source(scenario, plugins.signal)
    method: Method
    if plugins.method is None:
        method, name = named_method(experiment.coordination, links), str(experiment.coordination.method)
    else:
        method, name = Agents(links, plugins.method), getattr(plugins.method, "__name__", "custom")
    heading = Heading(
        experiment=experiment,
        clock=scenario.clock,
        checksums=scenario.checksums,
        notes=scenario.notes,
        method=name,
        rounds=method.rounds,
        has_area=isinstance(source, ClosedLoop),
    )
    recorder = Recorder(output, heading, scenario.aggregators)
    # The matrices are small: more BLAS threads only spin, and could change the last digits of a result.
    with recorder.writer, threadpool_limits(1, "blas"):
        recorder.write_fixed()
        Timeline(Run(scenario, method, source, plugins.bid_rule, recorder, progress), observer).play()
