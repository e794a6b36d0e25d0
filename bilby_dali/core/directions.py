"""The directions in which to differentiate: independent under the Fisher matrix, and one sigma long.

Steps along the parameter axes leave errors that are small beside each derivative, yet large beside the
tiny combination that survives along a degeneracy. Steps along these directions have the same error, in
sigmas, everywhere. The basis is triangular: the first k directions move only the first k parameters, so
a model that caches its costly part gains if the cheap parameters come first.
"""

import numpy as np
from scipy.linalg import solve_triangular

from .arrays import Array
from .box import Box
from .gram import triangle
from .lines import Line, Probe, UnreachableError

_FIRST_STEP = 0.03  # In sigmas. Each line then lengthens or shortens its own step.
_MAX_ROUNDS = 4  # Each costs a derivative in every direction, and it stops once the basis has settled.


def whitened_basis(probe: Probe, margin: float, tilt: float) -> tuple[Array, list[Line]]:
    """One-sigma directions as columns, and the first derivative along each.

    Parameters
    ----------
    probe : Probe
    margin : float
        A parameter within this many sigmas of a bound is only ever moved away from it.
    tilt : float
        How far, in sigmas, every direction leans away from such bounds, in case they are curved.
    """
    basis = _basis(_rough_jacobian(probe), probe.box, margin, tilt)
    for remaining in reversed(range(_MAX_ROUNDS)):
        lines = [probe.best_line(direction, _FIRST_STEP, 1) for direction in basis.T]
        root = triangle(np.array([line.coefficients[0] for line in lines]).T)
        better = _basis(root @ inverse(basis), probe.box, margin, tilt)
        stretches = np.linalg.svd(inverse(basis) @ better, compute_uv=False)
        if not remaining or (stretches[0] < 4 and stretches[-1] > 1 / 4):
            break
        basis = better
    return basis, lines


def inverse(matrix: Array) -> Array:
    """The inverse of a matrix whose rows have unrelated units."""
    scales = np.abs(matrix).max(axis=1)
    return np.linalg.inv(matrix / scales[:, None]) / scales


def _rough_jacobian(probe: Probe) -> Array:
    box = probe.box
    size = max(probe.norm, 1.0)
    columns = []
    for axis, unit in enumerate(np.eye(len(box.widths))):
        room = box.upper[axis] if box.upper[axis] >= -box.lower[axis] else box.lower[axis]
        reach = np.sign(room) * min(abs(room), box.widths[axis])
        share = 1e-6
        change = None
        for sign in (1, -1):
            change = probe.changes(sign * share * reach * unit[None])
            if change is not None:
                reach *= sign
                break
        if change is None:
            raise UnreachableError
        for _ in range(4):
            relative = float(np.linalg.norm(change)) / size
            if relative < 3e-4 and (relative > 1e-10 or share != 1e-6):
                break
            trial_share = share * 1e-5 / relative if relative >= 3e-4 else 1e-3
            trial = probe.changes(trial_share * reach * unit[None])
            if trial is None:
                break
            share = trial_share
            change = trial
        columns.append(change[0] / (share * reach))
    return triangle(np.array(columns).T)


def _basis(jacobian: Array, box: Box, margin: float, tilt: float) -> Array:
    count = len(box.widths)
    # In units of the prior's widths, which stand in for the data along any direction that they leave free.
    stacked = np.vstack([jacobian * box.widths, np.eye(count)])

    def whitening(sequence: Array) -> Array:
        basis = np.empty((count, count))
        basis[sequence] = solve_triangular(triangle(stacked[:, sequence]), np.eye(count))
        return basis

    basis = whitening(np.arange(count))
    bounded = np.minimum(-box.lower, box.upper) < margin * box.widths * np.linalg.norm(basis, axis=1)
    if bounded.any():
        # Each bounded parameter gets a direction of its own, inward, in which the free ones compensate.
        basis = whitening(np.argsort(bounded, kind="stable"))
        last = slice(count - bounded.sum(), count)
        inward = basis[:, last] @ np.linalg.inv(basis[bounded, last])
        inward[bounded] = np.eye(bounded.sum())
        inward *= np.where(box.upper >= -box.lower, 1, -1)[bounded] / np.linalg.norm(stacked @ inward, axis=0)
        basis[:, last] = inward
        basis += tilt * inward.sum(axis=1, keepdims=True)
    return basis * box.widths[:, None]
