"""Tabulates link entropy, I(a,b) = -log2(1 - C(M-ka, kb) / C(M, kb)), over degrees.

M is the number of links, and ka and kb are the degrees of a and b. The ratio of binomials is the
chance that a and b have no link.
"""

import numpy as np

from pe_spark._base.arrays import Floats, Ints

# Once "no link" is less likely than e^-60, the entropy is 0 to far below any rounding.
_NEGLIGIBLE_EXPONENT = 60


def link_entropies(degrees: Ints, links: int) -> Floats:
    """Returns the entropy for every two of the ascending `degrees`, in a graph of `links` links.

    The table is symmetric, of shape (degrees, degrees), and is infinite where a degree is 0.
    Differences of lgamma lose every digit near 10^9 links, so the ratio of binomials is taken as a
    running sum of log1p.
    """
    table = np.zeros((len(degrees), len(degrees)))
    for row, larger in enumerate(degrees.tolist()):
        factors = min(larger, links - larger, _NEGLIGIBLE_EXPONENT * links // max(larger, 1) + 1)
        log_no_link = np.zeros(factors + 1)
        np.cumsum(np.log1p(-larger / (links - np.arange(factors))), out=log_no_link[1:])
        smaller = degrees[degrees <= factors]
        with np.errstate(divide="ignore"):
            entropies = 0.0 - np.log2(-np.expm1(log_no_link[smaller]))
        table[row, : len(smaller)] = table[: len(smaller), row] = entropies
    return table
