"""Which DER's baseline does most to break a limit, in a number of AC flows that hardly grows with the DERs."""

from collections.abc import Callable, Sequence

import numpy as np

from cosim.common.arrays import Indices, Vector
from cosim.network.ac import AcSolver
from cosim.resources.microgrid import Microgrid

_TRIED_SINGLY = 128
_GROUPS, _GROUPS_KEPT = 32, 16  # in a round: those of each sign, and those of both that go on


def _largest_at_each_site(suspects: Indices, site: Indices, base_mw: Vector) -> Indices:
    """DERs at one site act alike, so only its largest injection and its largest draw can be most to blame."""
    by_size = suspects[np.argsort(-np.abs(base_mw[suspects]), kind="stable")]
    return by_size[np.unique(2 * site[by_size] + (base_mw[by_size] > 0), return_index=True)[1]]


def _narrowed(suspects: Indices, base_mw: Vector, excess: Callable[[Sequence[Indices]], Vector]) -> Indices:
    """Those in the groups of neighbours that relieve the limit most."""
    sides = suspects[base_mw[suspects] > 0], suspects[base_mw[suspects] < 0]
    groups = [group for side in sides for group in np.array_split(side, _GROUPS) if len(group)]
    kept = np.sort(np.argsort(excess(groups), kind="stable")[:_GROUPS_KEPT])
    return np.concatenate([groups[number] for number in kept])


def most_to_blame(microgrid: Microgrid, solver: AcSolver, limit: int, base_mw: Vector, load_mw: Vector) -> int:
    """The DER without whose baseline this limit is broken least.

    With baselines at very many sites it is a search, which may end at a DER that does nearly as much.
    """

    def excess(groups: Sequence[Indices]) -> Vector:
        """With each group in turn giving up as much as its largest member has, so that numbers do not outweigh size."""
        der_mw = np.tile(base_mw, (len(groups), 1))
        for case_mw, group in zip(der_mw, groups, strict=True):
            size_mw = np.abs(base_mw[group])
            case_mw[group] *= 1 - size_mw.max() / size_mw.sum()
        flows = solver.solve(der_mw, np.tile(load_mw, (len(groups), 1)))
        return np.asarray(np.nan_to_num(microgrid.network.limits.excess(flows)[limit], nan=np.inf))

    suspects = np.flatnonzero(base_mw)
    if len(suspects) > _TRIED_SINGLY:
        suspects = _largest_at_each_site(suspects, microgrid.network.der_site, base_mw)
    while len(suspects) > _TRIED_SINGLY:
        suspects = _narrowed(suspects, base_mw, excess)
    return int(suspects[np.argmin(excess(list(suspects[:, None])))])
