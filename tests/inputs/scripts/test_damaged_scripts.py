"""A damaged script gives an InputError, or statements in which the engine's own parser finds only allowed names."""

import re

from engine_calls import own_tokens
from mutations import CELLS, damaged_bytes, survive
from small_scripts import FEEDER, read
from test_script_language import DATA, SPELLINGS
from test_script_safety import WRITERS

from cosim.inputs.scripts.classes import CLASSES
from cosim.inputs.scripts.tokens import parameters
from cosim.network.opendss.process import in_engine

PIECES = (
    *"\"'()[]{}=,!|@~.*\\ \t\n\r\x00\x1a\x85\u2028",
    *("//", "/*", "*/", "file=p.csv", "(file=p.csv)", "sngfile=", "@size", "@lastfile", "like=", "object=", "%result%"),
    *(" debugtrace=yes ", '" debugtrace="yes', " action=d ", " usermodel=stand-in ", "\nexport v\n", "\n~ ", "\nvar "),
    "\nredirect Master.dss\n",
)
# Written apart from the reader's own lists.
PLAIN_COMMANDS = {"calcvoltagebases", "makebuslist", "reprocessbuses", "buildy", "setloadandgenkv", "allocateloads"}
OPTIONS = re.compile(
    "loadmult|genmult|(norm|emerg)v(min|max)pu|%normal|pricesignal|allocationfactors|cfactors|controlmode|cktmodel|"
    "earthmodel|(default)?basefrequency|voltagebases|numallociterations|longlinecorrection|maxiterations|maxcontroliter"
)
FORBIDDEN = re.compile("file|trace|user|shaft|dll|dyna[dm]|dynout|log$|report|mapping")
SWITCHES = ("fuse", "relay", "recloser", "swtcontrol")


def assert_allowed(tokens):
    (unnamed, command), *rest = tokens
    assert not unnamed
    assert not any(re.search(r"=|(^|\s)@", value) for _, value in rest)
    names = [name for name, _ in rest]
    if command in ("new", "edit", "batchedit"):
        kind = rest[0][1].partition(".")[0]
        assert names[0] == ""
        assert set(names[1:]) <= set(() if kind == "circuit" else CLASSES[kind].kinds)
        assert not any(map(FORBIDDEN.search, names))
        assert "action" not in names or kind in SWITCHES
    elif command in ("set", "solve"):
        assert all(map(OPTIONS.fullmatch, names))
    elif command in ("open", "close"):
        assert names == ["", "term", "cond"][: len(names)]
    elif command == "setkvbase":
        assert names in (["bus", "kvll"], ["bus", "kvln"])
    elif command == "reset":
        assert rest in ([("", "faults")], [("", "controls")])
    else:
        assert command in PLAIN_COMMANDS
        assert not rest


def damaged_text(rng, text):
    for _ in range(rng.choice([1, 1, 2, 3])):
        parts = re.split(r"([\s=()\[\]])", text)
        at = rng.randrange(len(parts))
        cut = rng.randrange(len(parts[at]) + 1)
        parts[at] = rng.choice(
            [
                rng.choice(CELLS),
                rng.choice(parts),
                parts[at][:cut],
                parts[at][:cut] + rng.choice(PIECES) + parts[at][cut:],
                rng.choice("([{'\"") + parts[at] + rng.choice(PIECES) + rng.choice(")]}'\""),
            ]
        )
        text = "".join(parts)
    return text


def test_damaged_scripts(tmp_path):
    read(tmp_path, FEEDER, DATA)

    def attempt(rng):
        more = "\n".join(rng.sample([*SPELLINGS, *WRITERS, "buscoords table.csv"], rng.choice([1, 1, 2])))
        name = rng.choice(list(DATA))
        data = DATA[name] if isinstance(DATA[name], bytes) else DATA[name].encode()
        text = (FEEDER + damaged_text(rng, more)).encode()
        try:
            script, _ = read(
                tmp_path, damaged_bytes(rng, text) if rng.random() < 0.2 else text, {name: damaged_bytes(rng, data)}
            )
        finally:
            (tmp_path / name).write_bytes(data)
        sent = [statement.text for statement in script.statements]
        assert all(line.isprintable() for line in sent)
        for line, tokens in zip(sent, in_engine(own_tokens, sent), strict=True):
            assert tokens == parameters(line)
            assert_allowed(tokens)

    survive(400, attempt)


def test_damaged_lines_are_split_as_the_engine_splits_them():
    def attempt(rng):
        line = re.sub(r"[^\t -?A-~]", "", damaged_text(rng, rng.choice(SPELLINGS).replace("\n", " "))).strip()
        ours = [*parameters(line), ("", "")]
        assert in_engine(own_tokens, [line]) == [ours[: [value for _, value in ours].index("")]], line

    survive(400, attempt)
