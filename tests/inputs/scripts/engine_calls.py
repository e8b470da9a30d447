"""What the tests ask of the real engine. It is called in the child process, so its imports are light."""

import json
from contextlib import chdir
from pathlib import Path

import numpy as np

from cosim.network.opendss.process import new_engine
from cosim.network.opendss.statements import run_statements


def _solution(engine):
    engine("solve mode=snap maxiterations=500 maxcontroliter=500 tolerance=1e-10")
    circuit = engine.ActiveCircuit
    return {
        "source_kva": -complex(*circuit.TotalPower),
        "nodes": circuit.AllNodeNames,
        "volts": np.asarray(circuit.AllBusVolts).view(complex),
        "pu": np.asarray(circuit.AllBusVmagPu),
    }


def solved(script):
    engine = new_engine()
    run_statements(engine, script)
    return _solution(engine)


def compiled(path):
    """The oracle: the engine reads a test's own file."""
    with chdir(path.parent):
        engine = new_engine()
        engine.Text.Command = f'compile "{path}"'
        return _solution(engine)


def solved_in(folder, script):
    """Whatever the engine writes goes to ``folder``, or to its working folder, whose files are returned."""
    engine = new_engine()
    engine.DataPath = str(folder)
    run_statements(engine, script)
    _solution(engine)
    engine.ClearAll()
    return list(Path().iterdir())


def built(script):
    run_statements(new_engine(), script)


def own_names():
    """Commands, options, classes, and each class's properties."""
    engine = new_engine()
    executive, api = engine.Executive, engine._api_util
    schema = json.loads(api.get_string(api.lib_unpatched.DSS_ExtractSchema(api.ctx, False)))
    return (
        [executive.Command(number + 1).lower() for number in range(executive.NumCommands)],
        [executive.Option(number + 1).lower() for number in range(executive.NumOptions)],
        {each["name"].lower(): [one["name"].lower() for one in each["properties"]] for each in schema["classes"]},
    )


_engines = []


def own_tokens(lines):
    """Each line's names and values by the engine's own parser, up to the first empty value."""
    if not _engines:
        _engines.append(new_engine())
    parser, found = _engines[0].Parser, []
    parser.AutoIncrement = False
    for line in lines:
        parser.CmdString = line
        found.append([])
        while (pair := (parser.NextParam.lower(), parser.StrValue))[1]:
            found[-1].append(pair)
    return found


def files_in(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}
