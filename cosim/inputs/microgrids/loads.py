"""A microgrid's load forecast, from its grid, its profiles and its stated uncertainty."""

from collections.abc import Callable

import numpy as np

from cosim.common.arrays import Indices, Matrix, Vector
from cosim.common.errors import InputError, listed, located, suggestion
from cosim.common.piecewise import Scaled
from cosim.config.microgrid import LoadConfig
from cosim.config.sources import LoadProfileConfig
from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.files.text import folded
from cosim.inputs.microgrids.covariance import covariance_root
from cosim.network.feeder import Loads
from cosim.resources.loads import LoadModel


def _members(config: LoadProfileConfig, loads: Loads) -> Indices:
    """The positions of the loads that a profile names, by pandapower index or by name."""
    members = []
    for wanted in config.loads or ():
        keys = loads.index.tolist() if isinstance(wanted, int) else [folded(name) for name in loads.names]
        found = [n for n, key in enumerate(keys) if key == (wanted if isinstance(wanted, int) else folded(wanted))]
        if not found:
            raise InputError(f'the grid has no load "{wanted}".{suggestion(str(wanted), loads.names)}')
        members += found
    return np.unique(np.array(members, dtype=np.int64))


def _shares(configs: list[LoadProfileConfig], loads: Loads) -> Matrix:
    """Each profile is spread over its loads by their size in the grid. One may take all the rest."""
    member = np.zeros((len(configs), len(loads.names)), dtype=bool)
    for row, config in zip(member, configs, strict=True):
        row[_members(config, loads)] = True
    member[[config.loads is None for config in configs]] = ~member.any(axis=0)
    for load in np.flatnonzero(member.sum(axis=0) > 1)[:1]:
        raise InputError(f'two profiles claim the load "{loads.names[load]}". Give each its own loads.')
    member &= loads.on
    if not member.any(axis=1).all():
        raise InputError("a profile has no load in service to apply to.")
    sized = (member @ loads.p_mw > 1e-9)[:, None]
    weights = member * np.where(sized, loads.p_mw, 1.0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _sigma(config: LoadConfig, loads: Loads, own_loads: int, notes: Notes) -> Vector:
    """A list may leave out the loads after the first ``own_loads``, which are then certain."""
    sigma, count = np.asarray(config.sigma, dtype=float), len(loads.names)
    if not sigma.ndim or len(sigma) == count:
        return sigma
    if len(sigma) != own_loads:
        raise InputError(f"load.sigma has {len(sigma)} values, and the grid has {count} loads.")
    notes.add(f"load.sigma leaves out {listed(loads.names[own_loads:], 3)}, which are therefore certain.")
    return np.pad(sigma, (0, count - own_loads))


def load_model_of(
    config: LoadConfig,
    loads: Loads,
    own_loads: int,
    read: Callable[[LoadProfileConfig, float], Scaled],
    files: Files,
    notes: Notes,
) -> LoadModel:
    """``read`` gives a profile for loads of a certain total in the grid."""
    with located("load.profile"):
        shares = _shares(config.profile, loads)
        profiles_mw = [
            read(each, float((row != 0) @ loads.p_mw)) for each, row in zip(config.profile, shares, strict=True)
        ]
    with located("load.covariance"):
        root = None if config.covariance is None else covariance_root(config.covariance, loads, own_loads, files, notes)
    return LoadModel(
        fixed_mw=np.where(shares.any(axis=0), 0.0, loads.p_mw),
        profiles_mw=profiles_mw,
        shares=shares,
        sigma=_sigma(config, loads, own_loads, notes),
        correlation=config.correlation,
        shared_mw=root,
    )
