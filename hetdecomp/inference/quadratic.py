"""Every τ² as a quadratic form θ′Qθ, applied without forming the K³ × K³ matrix Q.

Draw s_Y, s_M and s_W independently from the study shares π. For a set T of them, let V_T(x) be the mean square
of x's conditional mean given T. Each component is a combination of the eight V_T (see `orders`), and each
conditional mean is a sparse matrix with one entry a cell.
"""

from copy import copy

import numpy as np
from scipy import sparse

from hetdecomp.inference.covariance import restrict
from hetdecomp.support.arrays import Floats, Ints, Mask

_REMEMBERED = 6


class QuadraticForms:
    """``coefficients`` is (components, 8)."""

    def __init__(self, coefficients: Floats, shares: Floats) -> None:
        k = len(shares)
        index = np.indices((k, k, k)).reshape(3, -1)
        probability = shares[index].prod(axis=0)
        used = np.flatnonzero(coefficients.any(axis=0))
        self._coefficients = coefficients[:, used]
        # V_T(x) = |margin_T x|²
        self._margins = []
        for sources in used:
            given = index[[bool(sources & bit) for bit in (4, 2, 1)]]
            group = k ** np.arange(len(given)) @ given
            root = np.sqrt(shares[given].prod(axis=0))
            entries = np.divide(probability, root, out=np.zeros(k**3), where=root > 0)
            self._margins.append(sparse.csc_array((entries, (group, np.arange(k**3))), shape=(k ** len(given), k**3)))
        self._transposes = [margin.T for margin in self._margins]
        self._restricted: dict[bytes, list[sparse.csr_array]] = {}

    def values(self, vectors: Floats, cells: Ints | None = None) -> Floats:
        """(components, vectors): x′Qx for each row x of ``vectors``, which is zero outside ``cells``."""
        columns = np.ascontiguousarray(vectors.T)
        squares = []
        for margin in self._margins if cells is None else self._margins_within(cells):
            means = margin @ columns
            squares.append(np.einsum("gv,gv->v", means, means))
        return self._coefficients @ np.array(squares)

    def apply(self, vectors: Floats) -> Floats:
        """(components, K³): Qx, for one vector x or for one a component."""
        columns = np.atleast_2d(vectors).T
        images = [
            transpose @ (margin @ columns) for margin, transpose in zip(self._margins, self._transposes, strict=True)
        ]
        return (self._coefficients.T[:, None] * np.array(images)).sum(axis=0).T

    def without(self, vanishing: Mask) -> "QuadraticForms":
        """The same forms, with Q = 0 for the marked components."""
        forms = copy(self)
        forms._coefficients = self._coefficients * ~vanishing[:, None]
        return forms

    def _margins_within(self, cells: Ints) -> list[sparse.csr_array]:
        """Each study's few sets of cells come many times running, and slicing costs more than the product."""
        if (key := cells.tobytes()) not in self._restricted:
            if len(self._restricted) == _REMEMBERED:
                self._restricted.clear()
            self._restricted[key] = [restrict(margin, cells)[1] for margin in self._margins]
        return self._restricted[key]
