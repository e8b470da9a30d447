"""The properties of one statement, each under its full name and with its value written anew."""

from collections.abc import Iterable, Iterator

from cosim.common.errors import InputError
from cosim.inputs.files import limits
from cosim.inputs.scripts import classes, values
from cosim.inputs.scripts.arrays import ArrayFile, array_file, file_names, file_rows, inline_numbers
from cosim.inputs.scripts.draft import Draft
from cosim.inputs.scripts.tokens import Parameter, shown

# The engine sets memory aside by these, and believes any number.
_COUNTS = dict.fromkeys(("phases", "nphases", "nconds", "windings", "numsteps"), (1, limits.SCRIPT_CONDUCTORS)) | {
    "npts": (0, limits.SCRIPT_ARRAY),
    "seasons": (0, limits.SCRIPT_ARRAY),
    "shots": (0, limits.SCRIPT_CONDUCTORS),
}
_NOT_PLAIN = (
    classes.OUTPUT_PROPERTIES | classes.UNUSED_PROPERTIES | classes.LIBRARY_PROPERTIES | classes.REFUSED_PROPERTIES
)


def _value_text(kind: str, value: str, draft: Draft) -> str:
    if kind == classes.NUMBER:
        return values.number_text(value)
    if kind == classes.NAME:
        return values.name_text(value)
    if kind == classes.YES_OR_NO:
        return "yes" if values.is_yes(value) else "no"
    if kind == classes.NUMBERS:
        return numbers_text(value, draft)
    file = array_file(value, draft.folders)
    return values.names_text(file_names(file, draft) if file else values.items(value))


def numbers_text(value: str, draft: Draft) -> str:
    file = array_file(value, draft.folders)
    return values.array_text(file_rows(file, draft)[:, 0]) if file else values.matrix_text(value)


def _leave_out(name: str, value: str, draft: Draft) -> None:
    if name in classes.OUTPUT_PROPERTIES and values.is_yes(value):
        draft.output.add(name, draft.place)
    if value.strip().lower() in ("", "none"):
        return
    if name in classes.LIBRARY_PROPERTIES:
        raise InputError("this names a program to load, and none is ever loaded. Use one of OpenDSS's own models.")
    if name in classes.REFUSED_PROPERTIES:
        raise InputError("this acts over time, and cosim solves snapshots. Take it out.")


def _meter_action(value: str, draft: Draft) -> None:
    if value[0].lower() in "ar":
        raise InputError(f"{shown(value)} changes the circuit. Do it in OpenDSS, and read what Save Circuit writes.")
    draft.output.add("a meter's action", draft.place)


def _curve(curve: str, name: str, value: str, draft: Draft) -> str:
    """A curve's points as two arrays. The engine can crash on ``points``."""
    most = draft.circuit.curve_points.get(curve)
    file = array_file(value, draft.folders) if name == "points" else ArrayFile(value, name, draft.folders)
    if name == "points":
        numbers = file_rows(file, draft)[:, 0] if file else inline_numbers(value)
        if len(numbers) % 2:
            raise InputError(f"{len(numbers)} values are not pairs of x and y.")
        rows = numbers.reshape(-1, 2)[:most]
    else:
        assert file
        rows = file_rows(file, draft, 2, most)
    return f"npts={len(rows)} xarray={values.array_text(rows[:, 0])} yarray={values.array_text(rows[:, 1])}"


def rebuilt(kind: str, element: str, given: Iterable[Parameter], draft: Draft) -> Iterator[str]:
    """``kind`` is the class, and ``given`` has full names."""
    kinds = classes.CLASSES[kind].kinds
    for name, value in given:
        try:
            if name in _NOT_PLAIN:
                _leave_out(name, value, draft)
            elif name in _COUNTS:
                number = values.count(value, *_COUNTS[name])
                if kind == "xycurve":
                    draft.circuit.curve_points[element] = number
                yield f"{name}={number}"
            elif name in classes.FILE_PROPERTIES or name == "points":
                yield _curve(element, name, value, draft)
            elif name == "action" and kind == "energymeter":
                _meter_action(value, draft)
            elif name == "recloseintervals" and value.lower() == "none":
                yield f"{name}=none"
            else:
                yield f"{name}={_value_text(kinds[name], value, draft)}"
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
