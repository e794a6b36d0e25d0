"""A model's Taylor series in Gram form, and the Fisher matrix and tensors that it holds."""

import warnings
from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import product
from math import factorial
from typing import Any, Self

import numpy as np
import pandas as pd

from .arrays import Array
from .directions import inverse
from .fisher import Fisher, SingularFisherWarning
from .gram import triangle
from .monomials import Monomials
from .options import parse_order

_BATCH_ENTRIES = 2**19
_MAX_TENSOR_ENTRIES = 10**8


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """The Taylor series of a whitened model, reduced to its inner products with itself and the data.

    With ``z = inverse(basis) @ offset`` and ``phi`` the monomials of ``z``, the short vector
    ``factor @ phi`` stands for the model. Its norm is a sum of squares and the data are vectors in the same
    space, so the likelihood is bounded above at every order, whatever the rounding.

    Attributes
    ----------
    names : tuple of str
        The coordinates, in the order of every matrix and tensor.
    derivative_error : ndarray, shape (order,)
        For each order, the estimated error of its terms one sigma from the expansion point, as a share of
        those terms or of the noise, whichever is more.
    calls : int
        How many calls of the model the derivatives took.
    """

    names: tuple[str, ...]
    basis: Array
    factor: Array
    data: Array
    slopes: Array
    slope_errors: Array
    prior_root: Array
    derivative_error: Array
    calls: int

    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}(order={self.order}, names={self.names})"

    @property
    def order(self) -> int:
        """The degree of the series."""
        return len(self.derivative_error)

    @property
    def fisher_matrix(self) -> pd.DataFrame:
        """``(h_a|h_b)``, labelled by coordinate."""
        return self._labelled(self._fisher.matrix())

    @property
    def covariance(self) -> pd.DataFrame:
        """The inverse of the Fisher matrix, with no prior. Degenerate coordinates have infinite variance."""
        return self._labelled(self._fisher.covariance())

    @property
    def covariance_with_prior(self) -> pd.DataFrame:
        """The covariance when each prior is replaced by a Gaussian of its width. Always finite."""
        spread = self._spread()
        return self._labelled(spread @ spread.T)

    @property
    def condition_number(self) -> float:
        """That of the Fisher matrix scaled to a unit diagonal, so free of units. Infinite if singular."""
        return self._fisher.condition_number()

    @property
    def degeneracies(self) -> list[str]:
        """The directions along which the model does not change, to the derivatives' accuracy."""
        return self._fisher.degeneracies(self.names)

    def tensor(self, left: int, right: int) -> Array:
        """The inner products of the derivatives of two orders, with one axis for each index.

        The doublet adds ``tensor(2, 1)[a, b, c] = (h_ab|h_c)`` and ``tensor(2, 2)`` to the Fisher matrix.
        The triplet adds ``tensor(3, 1)``, ``tensor(3, 2)`` and ``tensor(3, 3)``. Axes follow `names`.
        """
        if not (0 <= left <= self.order and 0 <= right <= self.order):
            raise ValueError(f"This expansion has derivatives of order 0 to {self.order} only.")
        if len(self.names) ** (left + right) > _MAX_TENSOR_ENTRIES:
            raise ValueError(
                f"That tensor has {len(self.names) ** (left + right)} entries: too many to hold."
            )
        return np.tensordot(self._derivatives(left), self._derivatives(right), axes=(0, 0))

    def truncated(self, order: int | str) -> Self:
        """The same series, cut off at a lower order."""
        order = parse_order(order)
        if order > self.order:
            raise ValueError(f"An expansion of order {self.order} cannot give order {order}. Build it again.")
        factor = self.factor[:, self._monomials.degrees <= order]
        # Fewer terms span fewer dimensions, and so are quicker to evaluate.
        factor = triangle(np.hstack([factor, self.data.T]))
        return replace(
            self,
            factor=factor[:, : -len(self.data)].copy(),
            data=factor[:, -len(self.data) :].T.copy(),
            derivative_error=self.derivative_error[:order],
        )

    def products(self, offsets: Array) -> tuple[Array, Any]:
        """The model's inner products with each data vector, and with itself.

        `offsets` has shape (d,) or (n, d). The results have shapes (data,) and (), or (n, data) and (n,).
        """
        whitened = offsets @ self._whitening.T
        if whitened.ndim == 1:
            model = self._model(whitened)
            return self.data @ model, model @ model
        with_data = np.empty((len(whitened), len(self.data)))
        with_itself = np.empty(len(whitened))
        size = _BATCH_ENTRIES // self.factor.shape[1]
        for start in range(0, len(whitened), size):
            batch = slice(start, start + size)
            model = self._model(np.ascontiguousarray(whitened[batch].T))
            with_data[batch] = (self.data @ model).T
            with_itself[batch] = np.einsum("ij,ij->j", model, model)
        return with_data, with_itself

    def _model(self, whitened: Array) -> Array:
        """The short vector that stands for the model, for one point or for points as columns."""
        terms = np.ones((self.factor.shape[1], *whitened.shape[1:]))
        for block, parents, variables in self._recipe:
            terms[block] = terms[parents] * whitened[variables]
        return self.factor @ terms

    def draw_offsets(self, count: int, rng: np.random.Generator) -> Array:
        """Gaussian offsets with `covariance_with_prior`. Shape (count, d)."""
        return rng.standard_normal((count, len(self.names))) @ self._spread().T

    def warn_if_singular(self) -> None:
        """Name the degenerate directions, if there are any, in a `SingularFisherWarning`."""
        if degeneracies := self.degeneracies:
            warnings.warn(
                f"The Fisher matrix is singular: to first order, the model does not change along the "
                f"direction {', nor along '.join(degeneracies)}. Only the prior and higher orders "
                "constrain that. For a finite covariance, fix a parameter or use covariance_with_prior.",
                SingularFisherWarning,
                stacklevel=3,
            )

    @cached_property
    def _fisher(self) -> Fisher:
        return Fisher(self.basis, self.slopes, self.slope_errors)

    @cached_property
    def _whitening(self) -> Array:
        return inverse(self.basis)

    @cached_property
    def _monomials(self) -> Monomials:
        return Monomials.up_to(len(self.names), self.order)

    @cached_property
    def _recipe(self) -> list[tuple[slice, Array, Array]]:
        """The monomials of one degree at a time, so that a single point costs only a few NumPy calls."""
        edges = np.searchsorted(self._monomials.degrees, np.arange(1, self.order + 2))
        parents, variables = np.ascontiguousarray(self._monomials.recipe.T)
        return [(block, parents[block], variables[block]) for block in map(slice, edges[:-1], edges[1:])]

    def _spread(self) -> Array:
        return self.basis @ np.linalg.inv(triangle(np.vstack([self.slopes, self.prior_root])))

    def _labelled(self, matrix: Array) -> pd.DataFrame:
        return pd.DataFrame(matrix, index=list(self.names), columns=list(self.names))

    def _derivatives(self, order: int) -> Array:
        count = len(self.names)
        position = {tuple(row): index for index, row in enumerate(self._monomials.exponents.tolist())}
        exponents = [tuple(map(axes.count, range(count))) for axes in product(range(count), repeat=order)]
        weights = [np.prod([factorial(power) for power in exponent]) for exponent in exponents]
        columns = self.factor[:, [position[exponent] for exponent in exponents]] * weights
        derivatives = columns.reshape(-1, *[count] * order)
        for _ in range(order):
            derivatives = np.tensordot(derivatives, self._whitening, axes=(1, 0))
        return derivatives
