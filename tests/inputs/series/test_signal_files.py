import datetime as dt
import zipfile

import numpy as np
import openpyxl
import pytest
from pytest import approx
from scipy.io import savemat

from cosim import InputError
from cosim.config.sources import SignalConfig
from cosim.inputs.files import limits
from cosim.inputs.files.notes import Notes
from cosim.inputs.series.signals import read_signal

VALUES = [0.25, -0.5, 1.0, 0.125, -0.75, 0.0]
SECONDS = range(0, 24, 4)
MOMENTS = [dt.datetime(2024, 1, 31, 23, 59, 52) + dt.timedelta(seconds=s) for s in SECONDS]


def lines(template, header="", comma=False):
    """Six samples 4 s apart. The template sees the seconds s, the moment t, the row number n and the value v."""
    texts = [str(v).replace(".", ",") if comma else v for v in VALUES]
    rows = [
        template.format(s=s, t=t, n=n, v=v) for n, (s, t, v) in enumerate(zip(SECONDS, MOMENTS, texts, strict=True), 1)
    ]
    return header + "\n".join(rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(content, duration_s=None, **options):
        path, notes = tmp_path / "signal.dat", Notes()
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        recording = read_signal(path, SignalConfig(**options), duration_s, notes).recording
        return recording.values.tolist(), recording.step_s, " ".join(notes.texts)

    return read


PLAIN = lines("{s},{v}", "time_s,régulation\n")
FORMS = {
    "plain": PLAIN,
    "bom and crlf": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": PLAIN.replace("\n", "\r"),
    "utf-16 tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "cp1252": PLAIN.encode("cp1252"),
    "no header": lines("{s},{v}"),
    "spaces": lines("  {s}   {v}"),
    "decimal commas": lines("{s};{v}", "Zeit;Wert\n", comma=True),
    "quoted commas": lines('{s},"{v}"', "T,V\n", comma=True),
    "sep line": lines("{s}|{v}", "sep=|\nt|v\n"),
    "titles": lines("{s},{v}", "RegD export\nRows,6\n\nTIME,VALUE\n[s],[pu]\n") + "\n,,\nTotal,0.125\n",
    "comments": lines("{s},{v}", "# made by hand, twice\nt,v\n"),
    "stray cells": PLAIN.replace("régulation", "regd,,")
    .replace("-0.5", "-0.5,,note")
    .replace("1.0\n", "1.0,,20\n,,,x\n"),
    "repeated header": PLAIN.replace("1.0\n", "1.0\ntime_s,régulation\n"),
    "typography": PLAIN.replace("-0.5", "−0.5").replace("-0.75", "(0.75)").replace("0.125", "1.25E-1"),
    "time last": lines("{v},{s}", "value,Time (s)\n"),
    "milliseconds": lines("{s}000,{v}", "time [ms],v\n"),
    "row number and time": lines("{n},{t:%H:%M:%S},{v}", ",time,v\n"),
    "past midnight": lines("{t:%H:%M:%S},{v}"),
    "am and pm": lines("{t:%m/%d/%Y %I:%M:%S %p},{v}", "when,v\n"),
    "day first": lines("{t:%d/%m/%y %H:%M:%S},{v}", "when,v\n"),
    "month names": lines("{t:%d %b %Y %H:%M:%S},{v}", "when,v\n"),
    "two columns": lines("{t:%d.%m.%Y};{t:%H:%M:%S};{v}", "Datum;Zeit;Wert\n", comma=True),
    "semicolon in the time": lines("{t:%d.%m.%Y;%H:%M:%S},{v}", "Time,v\n"),
    "zone": lines("{t:%Y-%m-%dT%H:%M:%S}.000+01:00,{v}", "time,v\n"),
    "minutes and seconds": lines("{t:%M:%S}.0,{v}"),
    "newest first": "\n".join(lines("{t},{v}").splitlines()[::-1]),
    "serial days": "t,v\n" + "".join(f"{45322.5 + s / 86400:.8f},{v}\n" for s, v in zip(SECONDS, VALUES, strict=True)),
    "jitter": "t,v\n" + "".join(f"{s + 0.02 * v},{v}\n" for s, v in zip(SECONDS, VALUES, strict=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_signal(read, form):
    assert read(FORMS[form])[:2] == (VALUES, 4)


@pytest.mark.parametrize(
    "text",
    [
        lines("{v}"),
        lines("{v}", "RegD\n", comma=True),
        lines("{v}", comma=True),
        lines("{n},{v}"),
        lines("{n};{v}", "Sample;x\n"),
    ],
)
def test_without_times_the_step_is_assumed_and_said(read, text):
    values, step_s, notes = read(text)
    assert (values, step_s) == (VALUES, 2)
    assert "2 s is assumed" in notes
    assert read(text, sample_step_s=4)[:2] == (VALUES, 4)


@pytest.mark.parametrize("number", ['"-1,008.5"', "-1 008.5", "-1\u00a0008.5", '"-1.008,5"', "-1'008.5", "1008.5-"])
def test_thousands(read, number):
    assert read(f"t,v\n0,{number}\n2,7\n")[0] == [-1008.5, 7]


@pytest.mark.parametrize(
    ("text", "words", "remedy", "expected"),
    [
        ("t;v\n0;1,234\n2;2,500\n", "--decimal", {"decimal": ","}, [1.234, 2.5]),
        ("t;v\n0;1.234\n2;2.500\n", "--decimal", {"decimal": ","}, [1234, 2500]),
        ("t,RegA,RegD\n0,1,2\n2,3,4\n", '"RegA", "RegD".*--column', {"column": "regd"}, [2, 4]),
        ("t,v\n0,1\n2,NaN\n4,3\n", "row 3.*--max-gap-s", {"max_gap_s": 2}, [1, 1, 3]),
        ("t,v\n0,1\n50,2\n100,3\n250,4\n", "gap of 100 s after row 4", {"max_gap_s": 100}, [1, 2, 3, 3, 3, 4]),
        (
            "t,v\n" + "".join(f"1/2/2024 3:0{k // 3},{k}\n" for k in range(6)),
            "--step-s",
            {"sample_step_s": 20},
            list(range(6)),
        ),
        ("t,v\n0 s,1\n2 s,2\n4 s,3\n", "looks like times", {"sample_step_s": 2}, [1, 2, 3]),
        ("n,v\n1,5\n2,6\n4,7\n", "row 4.*time_column", {"time_column": "n"}, [5, 6, 6, 7]),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(read, text, words, remedy, expected):
    with pytest.raises(InputError, match=words):
        read(text)
    assert read(text, **remedy)[0] == expected


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        ("t,v\n", "no table"),
        ("t,v\n0,1\n2,oops\n4,1\n", 'row 3, column "v": "oops"'),
        ("t,v\noops,1\n2,1\n4,1\n", 'row 2, column "t"'),
        ("t,v\n0,0,5\n2,0,7\n", "row 2 has 3 cells"),
        ("t;v\n0;0,5\n2;0.7\n", "mixes decimal marks"),
        (b"\x00\x01\x02\x03" * 99, "binary"),
        (b"PK\x03\x04 cut short", "xlsx"),
        (b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "-v7"),
    ],
)
def test_faults_are_named(read, content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_gaps_and_duplicates_are_mended_and_reported(read):
    values, _, notes = read("t,v\n0,1\n2,2\n2,2.5\n4,\n8,5\n12,7\n10,6\n")
    assert values == [1, 2.5, 2.5, 2.5, 5, 6, 7]
    assert all(words in notes for words in ("1 gap(s) of 4 s", "1 time(s) occur again", "out of order"))


MONTH = (
    ",8/1/2017,8/2/2017,8/3/2017\n0:00:00,1,5,9\n6:00:00,2,6,10\n12:00:00,3,7,11\n18:00:00,4,8,12\n0:00:00,5.1,9.1,13\n"
)


def test_a_column_a_day(read):
    assert read(MONTH)[:2] == (list(range(1, 14)), 21600)
    assert read(MONTH, column="8/2/2017")[0] == read(MONTH, column="2017-08-02")[0] == [5, 6, 7, 8, 9.1]
    assert read(MONTH, 86400, start="2017-08-02 12:00")[0] == [7, 8, 9, 10]
    with pytest.raises(InputError, match="no sample at start"):
        read(MONTH, start="2017-09-01")


def test_the_blank_spring_hour_of_a_day_is_no_gap(read):
    rows = [f"{hour}:00:00,1,{'' if hour == 2 else 2}" for hour in range(24)]
    assert read("\n".join([",3/9/2024,3/10/2024", *rows]))[0] == [1] * 24 + [2] * 23


def test_workbooks(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["A description"])
    month = book.create_sheet("Month")
    month.append([None, dt.datetime(2017, 8, 1), dt.datetime(2017, 8, 2)])
    for row in ([dt.time(0), 1, 3], [dt.time(12), 2, "4"], [dt.timedelta(days=1), 3, 5]):
        month.append(row)
    book.save(tmp_path / "signal.dat")
    assert read(None)[0] == [1, 2, 3, 4, 5]
    assert read(None, column="8/2/2017")[0] == [3, 4, 5]
    sheet = book.create_sheet("Day")
    for row in (
        [None, None, "R1"],
        ["time", "dispatch [MW]", 4],
        *([t, v, 2] for t, v in zip(MOMENTS, VALUES, strict=True)),
    ):
        sheet.append(row)
    book.save(tmp_path / "signal.dat")
    assert read(None, sheet="day")[:2] == (VALUES, 4)
    with pytest.raises(InputError, match=r'--sheet.*"Month", "Day"'):
        read(None)


def test_mat_files(read, tmp_path):
    savemat(
        tmp_path / "signal.dat",
        {"k": 3, "regd": VALUES, "t": list(SECONDS), "both": np.c_[SECONDS, VALUES]},
        appendmat=False,
        do_compression=True,
    )
    assert read(None, column="regd")[:2] == read(None, column="both")[:2] == (VALUES, 4)
    with pytest.raises(InputError, match='"regd", "t", "both"'):
        read(None)


def test_limits_of_size(read, tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 1
    book.save(tmp_path / "signal.dat")
    with pytest.raises(InputError, match=r"too large.*cells"):
        read(None)
    with pytest.raises(InputError, match=r"too large.*samples"):
        read("t,v\n0,1\n0.001,1\n0.002,1\n1000000,1\n", max_gap_s=1e7)
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "signal.dat", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    with pytest.raises(InputError, match="when unpacked"):
        read(None)
    savemat(tmp_path / "signal.dat", {"v": np.zeros(50_000)}, appendmat=False, do_compression=True)
    with pytest.raises(InputError, match="when unpacked"):
        read(None)
    for name, most, what in (
        ("TEXT_CELLS", 110_000, "cells"),
        ("TEXT_ROWS", 50_000, "rows"),
        ("TEXT_BYTES", 9, "bytes"),
    ):
        monkeypatch.setattr(limits, name, most)
        with pytest.raises(InputError, match=f"{what}, and the limit is {most:,}"):
            read("t,v\n" + "0,1\n" * 60_000)


@pytest.mark.parametrize(
    ("header", "factor", "keys"),
    [
        ("v", 2, {"unit": "MW"}),
        ("v", -2000, {"unit": "kW", "invert": True}),
        ("v", 1000, {"full_scale": 1000, "scale_mw": 2}),
        ("AGC (MW)", 2, {}),
    ],
)
def test_units_and_sign_in_a_run(trio, simulate, tmp_path, header, factor, keys):
    (tmp_path / "s.csv").write_text(f"t,{header}\n" + "".join(f"{4 * k},{v * factor}\n" for k, v in enumerate(VALUES)))
    experiment = {"signal": {"source": tmp_path / "s.csv", **keys}, "microgrid": trio["microgrid"][:1]}
    summary, data = simulate(experiment)
    assert data["agc/request_mw"] == approx(2 * np.repeat(VALUES, 2))
    assert summary["scale_mw"] == summary["market"]["up"]["requirement_mw"] == 2
    assert "its step is 4 s" in summary["notes"][-1]
    with pytest.raises(InputError, match=r"signal\.unit"):
        simulate(experiment | {"signal": {"source": tmp_path / "s.csv", "scale_mw": 2}})
