"""A small feeder of the tests' own, and ways to read it."""

import numpy as np
from engine_calls import compiled, solved

from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.scripts.script import read_script
from cosim.network.opendss.process import in_engine

FEEDER = """\
Clear
New Circuit.small basekv=12.47 pu=1.01
New Transformer.reg phases=3 buses=[sourcebus head] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1
New RegControl.reg transformer=reg winding=2 vreg=124 band=1 ptratio=60 r=3 x=5 ctprim=200
New LineCode.wire nphases=3 rmatrix=[.3 | .1 .3 | .1 .1 .3] xmatrix=[.9 | .4 .9 | .3 .4 .9] units=km
New Line.main bus1=head bus2=mid linecode=wire length=3 units=km
New Line.tail bus1=mid bus2=end linecode=wire length=2 units=km
New Load.shop bus1=mid kv=12.47 kw=900 kvar=300
New Load.house bus1=end.1 phases=1 kv=7.2 kw=300 pf=0.95
New Capacitor.bank bus1=end kv=12.47 kvar=150
Set VoltageBases=[12.47]
CalcVoltageBases
"""
NEXT_LINE = FEEDER.count("\n") + 1


def write(folder, texts):
    for name, text in texts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())


def read(folder, text, others=None):
    """The script and the notes of a master with this text."""
    write(folder, {"Master.dss": text} | (others or {}))
    notes = Notes()
    return read_script("Master.dss", Files(folder), notes), notes.texts


def texts(script):
    return [statement.text for statement in script.statements]


def assert_as_the_engine(script, master):
    ours, own = in_engine(solved, script), in_engine(compiled, master)
    assert ours["nodes"] == own["nodes"]
    np.testing.assert_allclose(ours["source_kva"], own["source_kva"], rtol=1e-7)
    np.testing.assert_allclose(ours["volts"], own["volts"], rtol=1e-7, atol=1e-4)
    np.testing.assert_allclose(ours["pu"], own["pu"], rtol=1e-7, atol=1e-7)
    return ours
