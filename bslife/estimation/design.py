"""A design matrix's conditioning: its rank, and good coordinates to solve in."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from bslife.blocks import blocks
from bslife.families.derivatives import Array

_WELL_CONDITIONED = 1e5  # the largest variance inflation at which columns are used as they are
_DEPENDENT = 1e-11  # the share of a column's length that must lie outside the earlier ones


class Design:
    """A matrix of covariates, of shape ``(rows, columns)``, with its Gram matrix.

    A well-conditioned matrix is used as it is, so that long data are never copied: Newton's
    method does not depend on the columns' scales. Any other is orthonormalised.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        with np.errstate(all="ignore"):
            self.gram = matrix.T @ matrix / len(matrix)

    @cached_property
    def _factors(self) -> tuple[Array, Array] | None:
        """The Gram matrix's upper Cholesky factor and its inverse, if they are accurate."""
        try:
            root = np.linalg.cholesky(self.gram).T
            inverse = np.linalg.inv(root)
        except np.linalg.LinAlgError:
            return None
        inflation = (inverse * inverse).sum(axis=1) * self.gram.diagonal()
        return (root, inverse) if (inflation < _WELL_CONDITIONED).all() else None

    @cached_property
    def _triangle(self) -> Array:
        """The same factor by blockwise QR, which does not square the condition number."""
        nrows, ncols = self.matrix.shape
        triangle: Any = np.zeros((ncols, ncols))
        for rows in blocks(nrows):
            triangle = np.linalg.qr(np.vstack([triangle, self.matrix[rows]]), mode="r")
        return triangle / np.sqrt(nrows)

    def dependent_column(self) -> int | None:
        """Return the first column that is a combination of the ones before it."""
        if self._factors is not None:
            return None
        lengths = np.sqrt(self.gram.diagonal())
        dependent = np.abs(self._triangle.diagonal()) <= _DEPENDENT * lengths
        return int(dependent.argmax()) if dependent.any() else None

    @np.errstate(all="ignore")
    def constant_column(self) -> int | None:
        """Return the column that holds one nonzero value throughout."""
        first = self.matrix[0]
        candidates = np.abs(self.gram.diagonal() - first * first) < 1e-8 * first * first
        for column in np.flatnonzero(candidates):
            if (self.matrix[:, column] == first[column]).all():
                return int(column)
        return None

    def working(self) -> tuple[Array, Array, Array, Array]:
        """Return the columns to solve in, and three square matrices that describe them.

        They are the map from their coefficients to the original ones, the upper Cholesky
        factor of their Gram matrix, and its inverse.
        """
        identity = np.eye(self.matrix.shape[1])
        if self._factors is not None:
            return self.matrix, identity, *self._factors
        transform = np.linalg.inv(self._triangle)
        return self.matrix @ transform, transform, identity, identity
