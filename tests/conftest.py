import itertools

import h5py
import pytest
from feeders import entry, worked_example
from hypothesis import settings
from typer.testing import CliRunner

import cosim
from cosim.cli.commands import app

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def contents(path):
    """Every dataset of an HDF5 file, by its path."""
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return found


@pytest.fixture
def simulate(tmp_path):
    """Runs an experiment, and returns its summary and its datasets."""
    numbers = itertools.count()

    def run(experiment, overrides=None, **objects):
        path = tmp_path / f"run{next(numbers)}.h5"
        return cosim.run(experiment, path, overrides=overrides, **objects), contents(path)

    return run


@pytest.fixture(scope="session")
def trio(tmp_path_factory):
    """Three microgrids on the worked example's feeder, for two periods of a minute."""
    net, ders = worked_example()
    first = entry(tmp_path_factory.mktemp("trio"), "north", net, ders, load={"sigma": 0.05}, mileage_price=0.1)
    others = [
        first | {"name": name, "der": [each | {"cost_quadratic": factor * each["cost_quadratic"]} for each in ders]}
        for name, factor in (("east", 2), ("west", 3))
    ]
    return {
        "duration_s": 120,
        "signal": {"scale_mw": 8},
        "market": {"period_s": 60},
        "microgrid": [first, *others],
    }


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
