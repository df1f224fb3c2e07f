import math

import numpy as np
import pytest
from reference import link_entropy

from pe_spark._graph.entropy import link_entropies


@pytest.mark.parametrize(
    ("ka", "kb", "expected"),
    [(1, 1, 29.8973528540), (2, 3, 27.3123903547), (50_000, 60_000, 0.0736647820)],
)
def test_a_billion_links(ka, kb, expected):
    assert link_entropies(np.array([ka, kb]), 10**9)[0, 1] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("links", [1, 2, 10, 57, 3000, 10**6, 10**9])
def test_equals_exact_arithmetic(links):
    degrees = np.array([k for k in (0, 1, 2, 5, 9, 10, 28, 29, 57, 700, 1500) if k <= links])
    expected = [[link_entropy(int(a), int(b), links) for b in degrees] for a in degrees]
    np.testing.assert_allclose(link_entropies(degrees, links), expected, rtol=0, atol=1e-11)


def test_ends_of_the_range():
    table = link_entropies(np.array([0, 5, 6]), 10)
    assert table[0].tolist() == [math.inf] * 3
    assert table[1, 2] == table[2, 2] == 0
