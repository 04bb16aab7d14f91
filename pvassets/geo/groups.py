"""Which things hang together, given the pairs that are linked."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components


def group_labels(count: int, first: NDArray[Any], second: NDArray[Any]) -> NDArray[np.int32]:
    """A label from 0 for each of `count` things, which those share that links connect."""
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]
