"""The Taylor series of a whitened model, by finite differences that choose their own steps.

The terms of degree k form a homogeneous polynomial, whose value in any direction is one coefficient of the
series along that line. Its own coefficients are then its forward differences on a lattice of directions.
Two things recommend this. Every line lies between directions that are known to be allowed. And a kink in
one direction, such as a waveform has where its pieces join, cancels from the mixed derivatives.
"""

import warnings
from collections.abc import Sequence
from itertools import product
from math import comb, factorial, prod
from typing import Any

import numpy as np

from .arrays import Array
from .box import Box
from .directions import whitened_basis
from .gram import Vectors, triangle, vectors
from .lines import Line, Model, Probe, UnreachableError, estimated_errors
from .monomials import Monomials
from .progress import progress

MAX_TERMS = 5000  # The build's time and memory grow as the square of this.
# As a share of a derivative: the error of which the user is warned, and that from which steps are lengthened.
_POOR_ERROR = 0.1
_NOISY = 1e-3


class DerivativeWarning(UserWarning):
    """The model is too rough at the expansion point for its derivatives to be trusted.

    Examples
    --------
    >>> warnings.simplefilter("error", DerivativeWarning)  # doctest: +SKIP
    """


def check_size(parameters: int, order: int) -> None:
    """Refuse a series that would take too long to build and to evaluate."""
    if not parameters:
        raise ValueError("The priors fix every parameter, so there is nothing to expand in.")
    terms = comb(parameters + order, order)
    if terms > MAX_TERMS:
        raise ValueError(
            f"Order {order} in {parameters} parameters has {terms} terms, and the limit is {MAX_TERMS}. "
            "Lower the order, or fix some parameters."
        )


def differentiate(model: Model, box: Box, order: int, data: Sequence[Array]) -> dict[str, Any]:
    """Expand `model` about zero offset, and return the fields of a `Series` other than its names.

    Parameters
    ----------
    model : callable
        Offsets of shape (n, d) to real outputs of shape (n, outputs), in units of the noise, or None if it
        fails at any of them.
    box : Box
    order : int
    data : sequence of ndarray, shape (outputs,)
        Vectors whose inner products with the series will be wanted.
    """
    check_size(len(box.widths), order)
    probe = Probe(model, box)
    try:
        fields = _expand(probe, order, data, tilt=0.0)
    except UnreachableError:
        probe.persists = True
        fields = _expand(probe, order, data, tilt=0.2)
    worst = int(np.argmax(fields["derivative_error"]))
    if fields["derivative_error"][worst] > _POOR_ERROR:
        warnings.warn(
            f"The derivatives of order {worst + 1} are uncertain by {fields['derivative_error'][worst]:.0%}: "
            "in these coordinates the model is noisy, or not smooth, at the expansion point. "
            "Try other coordinates, another point or a lower order.",
            DerivativeWarning,
            stacklevel=3,
        )
    return fields


def _expand(probe: Probe, order: int, data: Sequence[Array], tilt: float) -> dict[str, Any]:
    basis, lines = whitened_basis(probe, 0.01 if order == 1 else 0.2, tilt)
    if order > 1:
        axes = [probe.best_line(direction, 1.0, order) for direction in basis.T]
        steps = _balanced_steps(probe, basis, axes)
        lines = [min(pair, key=lambda line: line.errors[0]) for pair in zip(lines, axes, strict=True)]
    slopes = np.array([line.coefficients[0] for line in lines])
    slope_errors = np.array([line.errors[0] for line in lines])
    monomials = Monomials.up_to(len(basis), order)
    first = [*data, probe.centre, *slopes]
    with vectors(len(first) + sum(_lattice_sizes(monomials)), len(probe.centre)) as table:
        for index, vector in enumerate(first):
            table[index] = vector
        higher = _higher_terms(probe, basis, steps, monomials, table, len(first)) if order > 1 else []
        short = table.factor()
    blocks = [short[:, len(data) + 1 : len(first)], *(short[:, rows] @ mix.T for rows, mix, _ in higher)]
    errors = [slope_errors, *(error for _, _, error in higher)]
    relative = [
        np.linalg.norm(e) / np.maximum(1, np.linalg.norm(b)) for e, b in zip(errors, blocks, strict=True)
    ]
    factor = triangle(np.hstack([short[:, : len(data) + 1], *blocks]))
    root = np.zeros_like(basis)
    root[: slopes.shape[1]] = triangle(slopes.T)
    return dict(
        basis=basis,
        factor=factor[:, len(data) :].copy(),
        data=factor[:, : len(data)].T.copy(),
        slopes=root,
        slope_errors=slope_errors,
        prior_root=basis / probe.box.widths[:, None],
        derivative_error=np.array(relative),
        calls=probe.calls,
    )


def _balanced_steps(probe: Probe, basis: Array, axes: list[Line]) -> Array:
    """A noisy direction spoils the mixed terms by more the shorter the other steps are, so lengthen those."""
    worst = max(line.relative_error for line in axes)
    if worst < _NOISY:
        return np.array([line.step for line in axes])
    allowed = min(worst, _POOR_ERROR / 10)
    return np.array([probe.stretched_step(*pair, allowed) for pair in zip(basis.T, axes, strict=True)])


def _lattice_sizes(monomials: Monomials) -> list[int]:
    """How many directions the terms of degree 2, 3 and so on need: all those up to that degree."""
    return (np.cumsum(np.bincount(monomials.degrees)) - 1)[2:].tolist()


def _higher_terms(
    probe: Probe, basis: Array, steps: Array, monomials: Monomials, table: Vectors, start: int
) -> list[tuple[slice, Array, Array]]:
    """Put the lines' coefficients in `table` from row `start`.

    Returns, for each degree above one, its rows, the matrix that turns them into terms, and the errors.
    """
    lattice = monomials.exponents[1:]
    degrees = monomials.degrees[1:]
    sizes = _lattice_sizes(monomials)
    order = int(degrees[-1])
    edges = start + np.cumsum([0, *sizes])
    spacing = steps / order
    checks = []
    rounding = []
    for index, multiples in enumerate(progress(lattice, "Derivatives")):
        line = probe.line(basis @ (spacing * multiples), 1.0, order)
        checks.append(line.checks)
        rounding.append(line.floor)
        for degree in range(max(2, degrees[index]), order + 1):
            table[edges[degree - 2] + index] = line.coefficients[degree - 1]
    terms = []
    for degree, size in enumerate(sizes, start=2):
        exponents = lattice[degrees == degree]
        mix = _differences(exponents, lattice[:size]) / np.prod(spacing**exponents, axis=1)[:, None]
        errors = estimated_errors(mix @ np.stack([check[:, degree - 1] for check in checks[:size]], axis=1))
        errors += np.sqrt(mix**2 @ np.array(rounding)[:size, degree - 1] ** 2)
        terms.append((slice(edges[degree - 2], edges[degree - 1]), mix, errors))
    return terms


def _differences(exponents: Array, lattice: Array) -> Array:
    """The weights that give a homogeneous polynomial's coefficients from its values on the lattice."""
    position = {tuple(row): index for index, row in enumerate(lattice.tolist())}
    weights = np.zeros((len(exponents), len(lattice)))
    for row, exponent in zip(weights, exponents.tolist(), strict=True):
        degree = sum(exponent)
        if max(exponent) == degree:
            row[position[tuple(exponent)]] = float(degree) ** -degree
            continue
        for corner in product(*(range(power + 1) for power in exponent)):
            if any(corner):
                ways = prod(factorial(j) * factorial(m - j) for j, m in zip(corner, exponent, strict=True))
                row[position[corner]] = (-1) ** (degree - sum(corner)) / ways
    return weights
