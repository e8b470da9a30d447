"""A script means to us what it means to the engine, or it is refused by its line."""

import numpy as np
import pytest
from engine_calls import built, own_names, solved
from small_scripts import FEEDER, NEXT_LINE, assert_as_the_engine, read, texts

from cosim import InputError
from cosim.inputs.scripts import classes, shapes, vocabulary
from cosim.network.opendss.process import in_engine

DATA = {
    "p.csv": "10\n-70\n\n40\n",
    "q.csv": "1\r\n2\r\n3\r\n4.5\r\n",
    "table.csv": "hour, p, q\n0, 10, 1\n1, 80, 7\n2, 30, 9\n",
    "pairs.csv": "0.5, 0.6\n1.5 0.9\n20, 0.1\n",
    "p.dbl": np.array([5, 60.25, 7, 1]).tobytes(),
    "p.sng": np.array([5, 7, 90.5, 1], "<f4").tobytes(),
    "steps.txt": "120\n220\n",
    "names.txt": "PVSystem.p\n",
}
ACTUAL = "useactual=yes\nload.house.daily=s"
PV = "new pvsystem.p bus1=end kv=12.47 kva=500 pmpp=400"
SPELLINGS = [
    "n object=Load.extra 1 end.2 7.2 50 0.9",
    "new load.extra ph=1, b=end.2 , k = 7.2\tkw='50' .9 ! kw=1",
    "new load.extra bus1=end kw=50// kw=1\n~ kvar=10\nmore model=2\nM vminpu={0.9}",
    "new load.extra like=shop bus1=end\nload.extra.kw=20",
    'new "load.a (b)" bus1=end\nnew line.x(r:1-2) bus1=end bus2="far away"\nnew load.É bus1=end',
    "new transformer.t buses=[end, 'low side'] conns=(delta wye) kvs=\"12.47 (.277 3 sqrt *)\"",
    "Load.shop.kW=500 kvar=100\nkvar=200\nhouse.kw=30",
    "select line.tail\n~ length=9\nset object=line.main\nlength=1",
    "edit load.shop kw=(2 3 ^ 100 * 30 sin 1 swap / +) kvar=[1 2 atan2 pi * sqr 9 /]",
    "edit load.shop kw=500,, kvar=0",
    "edit load.shop kw=(500) , kvar=0",
    'edit load.shop kw=500 bus1="" kvar=0',
    "edit load.shop kw=(500",
    "edit load.absent kw=1\nedit circuit.small pu=0.9",
    "/* new load.extra bus1=end\nprose = (\n*/ new load.more bus1=end\n/* one line */\nload.shop.kw=1",
    "load.shop.kw=100 ! as in ckt5\x00",
    "var @size=200 @bus=end @name=extra @both=@size\nnew load.@name bus1=@bus.1.2.3 kw=@both kvar=(@size 4 /)",
    r"batchedit load.^\D+p$ kw=100",
    "disable load.*\nenable load.house\ndisable Capacitor.bank",
    "open line.tail 2 1\nopen Line.main term=1\nclose line.main 1",
    "set loadmult=0.5 genmult=2\nnew generator.g bus1=end kv=12.47 kw=100",
    "set controlmode=OFF",
    "solve\nset controlmode=off loadmult=0.2",
    "solve\ndisable regcontrol.reg\nsolve loadmult=0.2\nsolve",
    "set cktmodel=positive",
    "set earthmodel=carson\nnew wiredata.w rac=.3 gmrac=.01 radius=.02 runits=km gmrunits=m radunits=m\n"
    "new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=9 units=m\n"
    "new line.g bus1=end.1 bus2=far.1 geometry=g length=4 units=km\nnew load.far bus1=far.1 phases=1 kv=7.2",
    "setkvbase bus=end kvln=7\nsetkvbase mid 12\nsetloadandgenkv",
    "new energymeter.m line.main 1 peakcurrent=(90 90 90)\nnew load.a bus1=end xfkva=500\nallocateloads",
    "new load.a bus1=end xfkva=500\nset allocationfactors=0.9",
    "new fault.f bus1=end.1 r=500\nnew fuse.f line.tail 1 ratedcurrent=900\nreset",
    "new swtcontrol.s line.tail 1 state=open lock=yes\nnew recloser.r line.main recloseintervals=(1 2)",
    "new spectrum.h numharm=1 harmonic=1 %mag=100 angle=0\nload.shop.spectrum=h",
    "clear\nset defaultbasefrequency=50\n" + FEEDER.replace("basekv=12.47 pu=1.01", "12.47 1.02"),
    "edit capacitor.bank numsteps=2 kvar=(file=steps.txt)",
    f"new xycurve.c npts=2 csvfile=pairs.csv\n{PV} effcurve=c",
    f"new xycurve.c npts=2\n~ dblfile=p.dbl\nnew xycurve.v npts=2 xarray=(.9 1.1) yarray=(1 -1)\n{PV}\n"
    "new invcontrol.i derlist=(file=names.txt) mode=voltvar vvc_curve1=v",
    f"new loadshape.s npts=3 mult=(1 50 20 99) qmult=[3, 4, 5] {ACTUAL}",
    f"new loadshape.s 4 1 (file=p.csv)\n~ qmult=(file=q.csv) {ACTUAL}",
    f"new loadshape.s npts=9 pmult=[file=table.csv, col=2, header=yes] qmax=33 {ACTUAL}",
    f"new loadshape.s npts=4 mult=(dblfile=p.dbl) qmult=(sng=p.sng) {ACTUAL}",
    f"new loadshape.s npts=4 sngfile=p.sng {ACTUAL}",
    f"new loadshape.s npts=3 interval=0 csvfile=pairs.csv {ACTUAL}",
    f"new loadshape.s npts=3 pqcsvfile=pairs.csv {ACTUAL}",
    f"new loadshape.s npts=4 memorymapping=yes dblfile=p.dbl pmax=44 qmax=4 {ACTUAL}",
    f"new loadshape.s npts=2 mult=(50 9) qmult=(1 4) action=normalize {ACTUAL}",
    f"new loadshape.s npts=2 mult=(50 9) pbase=2 action=n {ACTUAL}",
    f"new loadshape.t npts=2 mult=(50 9)\nnew loadshape.s like=t {ACTUAL}",
    f"new loadshape.s npts=2 mult=(50 9)\nbatchedit loadshape.^s {ACTUAL}",
    "new loadshape.s npts=2 mult=(50 9) useactual=yes\nbatchedit loadshape..* useactual=no\nload.house.yearly=s",
]


@pytest.mark.parametrize("more", SPELLINGS)
def test_a_script_gives_what_the_engine_gives(more, tmp_path, monkeypatch):
    script, _ = read(tmp_path, FEEDER + more, DATA)
    ours = assert_as_the_engine(script, tmp_path / "Master.dss")
    monkeypatch.setattr(shapes, "CHECKED_BYTES", 0)
    assert in_engine(solved, read(tmp_path, FEEDER + more)[0])["source_kva"] == ours["source_kva"]


def test_the_lists_of_names_are_the_engines():
    commands, options, properties = in_engine(own_names)
    assert list(vocabulary.COMMANDS.names) == commands
    assert list(vocabulary.OPTIONS.names) == options
    assert {name: list(each.kinds) for name, each in classes.CLASSES.items()}.items() <= properties.items()
    assert set(properties) <= {*classes.CLASSES, *classes.OBSERVERS, *classes.UNUSED_CLASSES, *classes.REFUSED_CLASSES}
    assert set(commands) >= vocabulary.OUTPUT_COMMANDS | vocabulary.SOLVER_COMMANDS
    assert set(options) >= vocabulary.OUTPUT_OPTIONS | vocabulary.SOLVER_OPTIONS


def test_statements_have_full_names_and_their_places(tmp_path):
    script, notes = read(tmp_path, FEEDER + "redirect more", {"more.dss": "\nN Load.X 1 End.2 KW=(1 2 +)\n~ con=Y"})
    assert script.statements[-2:] == (
        ("new load.x phases=1 bus1=end.2 kw=3.0", "more.dss, line 2"),
        ("edit load.x conn=y", "more.dss, line 3"),
    )
    assert script.sets_voltage_bases
    assert not notes
    assert not read(tmp_path, "new circuit.a\ncalcv")[0].sets_voltage_bases


def test_a_curves_points_do_not_crash_the_engine(tmp_path):
    script, _ = read(tmp_path, FEEDER + "new xycurve.c npts=2 points=(0, 1  2, 3)")
    assert texts(script)[-1] == "new xycurve.c npts=2 npts=2 xarray=[0.0 2.0] yarray=[1.0 3.0]"
    in_engine(built, script)


def test_a_real_crash_is_named_by_its_line(tmp_path):
    script, _ = read(tmp_path, FEEDER + "new xycurve.c xarray=(1 2)\ncalcv")
    with pytest.raises(InputError, match=f"^Master.dss, line {NEXT_LINE}: the OpenDSS engine crashed .* npts"):
        in_engine(built, script)


def test_time_series_and_last_solutions_are_left_out(tmp_path):
    more = "solve\nset mode=daily stepsize=1h number=24 tolerance=1e-3 year=1\nsolve\nnew energymeter.m line.main"
    script, notes = read(tmp_path, FEEDER + more)
    assert texts(script)[-1] == "calcvoltagebases"
    assert notes == [
        f"Master.dss, line {NEXT_LINE + 1}: left out, from here on, since cosim solves snapshots with its own "
        "settings: mode, stepsize, number, tolerance, year."
    ]


@pytest.mark.parametrize(
    ("more", "note"),
    [
        ("new load.shop kw=1", '"load.shop" is defined again'),
        ("edit load.shpo kw=1", 'there is no element "load.shpo"'),
        ("edit load.shop kw=1,, kvar=2", "the rest of each such line is ignored"),
        ("/* new load.x", f"the comment that starts on line {NEXT_LINE} has no */"),
        ("new load.x like=shop bus1=end\n~ kw=1", "OpenDSS itself would change the one that like= names"),
        (FEEDER, "this clears the circuit so far"),
    ],
)
def test_what_the_engine_passes_over_is_noted(more, note, tmp_path):
    script, notes = read(tmp_path, FEEDER + more)
    assert len(notes) == 1
    assert note in notes[0]
    in_engine(built, script)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("set loadmodel=admittance", "loadmodel: .* give the loads model=2"),
        ("set year=5", "year: .* Set LoadMult"),
        ("set frequency=50", 'the solution is at 50 Hz, .* "Set DefaultBaseFrequency=50" before'),
        ("vsource.source.frequency=50", "the source is at 50 Hz"),
        ("new isource.i bus1=end", "cosim cannot model the class isource"),
        ("new UPFC.u", "cosim cannot model the class upfc"),
        ("new generator.g dynamiceq=e", "dynamiceq: this acts over time"),
        ("reduce", "cosim does not take the command reduce. .* Save Circuit"),
        ("makeposseq", "cosim does not take the command makeposseq"),
        ("new energymeter.m action=reduce", 'action: "reduce" changes the circuit'),
        ("new circuit.other", 'this is a second "New Circuit"'),
        ("new lien.x", '"lien" is no class of OpenDSS. Did you mean "line"'),
        ("new line.x lenght=2", '"lenght" is no property of a line. Did you mean "length"'),
        ("new line.x like=main 2", 'the value "2" belongs to no property of a line'),
        ("redirekt x", '"redirekt" is no command of OpenDSS. Did you mean "redirect"'),
        ("load.shpo.kw=1", 'there is no element "load.shpo". Did you mean "shop"'),
        ("load.shop.kw=5kW", 'kw: "5kW" is not a number'),
        ("load.shop.kw=nan", 'kw: "nan" is not a number'),
        ("load.shop.kw=(1 0 /)", 'kw: "1 0 /" is not a number'),
        ("batchedit load..* where kw>5 kw=1", 'this engine has no "where"'),
        ("new loadshape.s npts=3 mult=(file=table.csv)", "table.csv, line 1: .* add header=yes"),
        # These the engine finds.
        ("new line.x linecode=absent", r'OpenDSS says: Line.x.LineCode: LineCode object "absent" not found\.$'),
        ("load.shop.conn=zigzag", r'OpenDSS says: Could not match enum \("Connection"\) value "zigzag"\.$'),
    ],
)
def test_a_flaw_is_named_by_its_line(more, message, tmp_path):
    with pytest.raises(InputError, match=f"^Master.dss, line {NEXT_LINE}: {message}"):
        in_engine(built, read(tmp_path, FEEDER + more, DATA)[0])


@pytest.mark.parametrize("text", ["", "new linecode.a r1=1", "new line.a bus1=b", FEEDER + "clear"])
def test_a_part_is_told_from_a_master(text, tmp_path):
    with pytest.raises(InputError, match="Name the master script"):
        read(tmp_path, text)
