"""Nothing in a script is executed, and reading writes nothing. Every stand-in is harmless."""

import pytest
from engine_calls import compiled, files_in, solved_in
from small_scripts import FEEDER, NEXT_LINE, read, texts, write

from cosim import InputError
from cosim.network.opendss.process import in_engine

SHAPE = "New LoadShape.s npts=2 interval=1 mult=(1 2)"
METER = "New EnergyMeter.m Line.main 1"
WRITERS = [
    "solve\nexport voltages kept.txt",
    "solve\nex v kept.txt",
    '"EXPORT" voltages kept.txt',
    "save circuit dir=saved",
    "sa load kept.txt",
    "solve\nshow voltages",
    "solve\nsh v",
    "dump",
    "du line.main debug",
    "edit regcontrol.reg debugtrace=yes",
    "regcontrol.reg.deb=y",
    "edit regcontrol.reg tapdelay=2 yes",
    "select regcontrol.reg\nm debugtrace=true",
    "batchedit regcontrol..* debug=yes",
    "new generator.g bus1=end kv=12.47 kw=10\n~ debugtrace=yes",
    "new pvsystem.p bus1=end kv=12.47 debugtrace=yes",
    "new storage.b bus1=end kv=12.47 debugtrace=yes",
    f"{SHAPE} action=dblsave",
    f"{SHAPE} act=s",
    f"{SHAPE}\nbatchedit loadshape.s action=d",
    f"var @what=dblsave\n{SHAPE} action=@what",
    "New TShape.t npts=2 temp=(1 2) action=dblsave",
    "New PriceShape.p npts=2 price=(1 2) action=sngsave",
    f"{METER}\nsolve\nedit energymeter.m action=save\nallocateloads",
    f"{METER}\nsolve\nedit energymeter.m terminal=1 zonedump\nallocateloads",
    "set recorder=yes",
    "set rec=y",
    "set log=no yes",
    "solve recorder=yes",
    f"{METER}\nset demandinterval=true\nsolve mode=daily number=2\nclosedi\nallocateloads",
    f"{METER}\nset casename=made dem=t diverbose=t\nsolve mode=daily number=2",
    "set tracecontrol=yes",
    "set querylog=yes\n? line.main.length",
    "distribute kw=10 file=made.dss",
]


@pytest.mark.parametrize("statement", WRITERS)
def test_what_would_write_is_left_out_with_one_note(statement, tmp_path):
    write(tmp_path, {"Master.dss": FEEDER + statement, "kept.txt": "as it was"})
    before = files_in(tmp_path)
    script, notes = read(tmp_path, FEEDER + statement)
    assert in_engine(solved_in, tmp_path, script) == []
    assert files_in(tmp_path) == before
    assert sum("left out" in note for note in notes) == 1 + ("daily" in statement)

    in_engine(compiled, tmp_path / "Master.dss")
    assert files_in(tmp_path) != before, "the engine by itself writes nothing, so this case shows nothing"


def test_a_run_script_has_one_note_for_all_its_output(tmp_path):
    run = "Compile (model/Feeder.dss)\nNew Monitor.m Line.main\nSolve\nShow Voltages\nPlot profile\nExport powers"
    run += "\nSet editor=stand-in\nFileEdit kept.txt\nAlignFile kept.txt\nSet MarkCapacitors=yes"
    script, notes = read(tmp_path, run, {"model/Feeder.dss": FEEDER})
    assert texts(script) == texts(read(tmp_path, FEEDER)[0])
    assert notes == [
        "Master.dss, line 2: left out, from here on, since they only write, show or observe results: monitor, show, "
        "plot, export, set editor, fileedit, alignfile, set markcapacitors."
    ]


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("new generator.g bus1=end UserModel=stand-in", "usermodel: this names a program"),
        ("new generator.g bus1=end userm=stand-in", "usermodel: this names a program"),
        ("new generator.g d=1 stand-in", "usermodel: this names a program"),
        ("new generator.g ShaftModel=(stand-in)", "shaftmodel: this names a program"),
        ("new generator.g userdata=x stand-in", "shaftmodel: this names a program"),
        ("batchedit generator..* sh=stand-in", "shaftmodel: this names a program"),
        ("new storage.b DynaDLL=stand-in", "dynadll: this names a program"),
        ("new storage.b dyn=stand-in", "dynadll: this names a program"),
        ("new storage.b class=1 stand-in", "dynadll: this names a program"),
        ("new storage.b usermodel=stand-in", "usermodel: this names a program"),
        ("new pvsystem.p usermodel=stand-in", "usermodel: this names a program"),
        ("new capcontrol.c usermodel=stand-in", "usermodel: this names a program"),
        ("DOScmd echo stand-in", "doscmd runs a program"),
        ("dos echo stand-in", "doscmd runs a program"),
        ("connect", "cosim does not take the command connect"),
        ("newactor", "cosim does not take the command newactor"),
        ("rephase StartLine=Line.main ScriptFileName=kept.txt", "cosim does not take the command rephase"),
        ("estimate", "cosim does not take the command estimate"),
        # A value must not turn into two.
        ("""regcontrol.reg.bus=(a" debugtrace="yes)""", "bus: .* cannot be a name"),
        ("""new (load.a" kw="5) bus1=end""", ".* cannot be a name"),
        ("edit transformer.reg buses=[a debugtrace=yes]", "buses: .* has an = among its values"),
        ("edit transformer.reg kvs=['file=kept.txt']", "kvs: .* is not a number"),
        ("edit transformer.reg kvs=[,file=kept.txt]", "kvs: .* has an = among its values"),
        ("edit transformer.reg kvs=['file'=kept.txt]", "kvs: .* has an = among its values"),
        ("edit load.shop bus1=@lastfile", 'the variable "@lastfile" has no value'),
        ("new loadshape.s npts=2000000000", "npts: .* is not between 0 and"),
        ("new line.wide phases=30000", "phases: .* is not between 1 and 100"),
    ],
)
def test_what_would_run_is_refused_by_its_line(statement, message, tmp_path):
    with pytest.raises(InputError, match=f"^Master.dss, line {NEXT_LINE}: {message}"):
        read(tmp_path, FEEDER + statement, {"kept.txt": "1"})
    assert sorted(files_in(tmp_path)) == ["Master.dss", "kept.txt"]


def test_a_datapath_is_not_made(tmp_path):
    script, _ = read(tmp_path, f"{FEEDER}set datapath={tmp_path / 'made'}")
    assert in_engine(solved_in, tmp_path, script) == []
    assert list(files_in(tmp_path)) == ["Master.dss"]


def test_a_file_that_is_no_script_is_not_echoed(tmp_path):
    with pytest.raises(InputError) as caught:
        read(tmp_path, "redirect diary.txt", {"diary.txt": "x" * 30 + "private\nprivate"})
    assert str(caught.value) == f'diary.txt, line 1: "{"x" * 30}…" is no command of OpenDSS.'
