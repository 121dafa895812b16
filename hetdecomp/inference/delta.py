"""δ and its parts, as linear contrasts of θ."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hetdecomp.support.arrays import Floats


def delta_contrasts(pairs: Sequence[tuple[int, int]], coefficients: Floats, n_studies: int) -> sparse.csc_array:
    """(pairs × components, K³). Each pair is (reference, comparison); see `orders` for the coefficients."""
    from_comparison = np.indices((2, 2, 2)).reshape(3, 8)
    blocks = []
    for pair in pairs:
        corners = np.ravel_multi_index(tuple(np.array(pair)[from_comparison]), (n_studies,) * 3)
        component, corner = np.nonzero(coefficients)
        entries = (coefficients[component, corner], (component, corners[corner]))
        blocks.append(sparse.coo_array(entries, shape=(len(coefficients), n_studies**3)))
    return sparse.csc_array(sparse.vstack(blocks))
