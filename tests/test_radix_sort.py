"""The radix sort against Python's own, and the processors that get it."""

import numpy as np
import pytest

from pe_spark._base import machine
from pe_spark._tasks import radix_sort


@pytest.fixture
def on_a_zen_4(monkeypatch):
    monkeypatch.setattr(radix_sort, "is_zen_4", lambda: True)
    monkeypatch.setattr(radix_sort, "_FEWEST_KEYS", 1)


@pytest.mark.parametrize("seed", range(20))
def test_keys_are_sorted_whichever_bits_they_share(on_a_zen_4, monkeypatch, seed):
    by_radix, radix_sorted = [], radix_sort.radix_sorted
    monkeypatch.setattr(
        radix_sort, "radix_sorted", lambda keys: by_radix.append(keys) or radix_sorted(keys)
    )
    random = np.random.default_rng(seed)
    differing = np.bitwise_and.reduce(random.integers(2**64, size=seed % 5, dtype=np.uint64))
    shared, *words = random.integers(2**64, size=2 + 7 * seed**2, dtype=np.uint64)
    unsigned = np.array(words) & differing ^ shared
    for keys in (unsigned, unsigned[::-2], (unsigned >> np.uint64(1)).astype(np.int64)):
        given = keys.tolist()
        keys.flags.writeable = False
        found = radix_sort.sorted_keys(keys)
        assert found.tolist() == sorted(given) and found.dtype == keys.dtype
    assert len(by_radix) == 3


@pytest.mark.parametrize("keys", [[3, -1, 2], [2.5, 0.5], np.int32([2, 1, 0]), [7, 7], []])
def test_other_keys_are_sorted_too(on_a_zen_4, keys):
    assert radix_sort.sorted_keys(np.array(keys)).tolist() == sorted(keys)


@pytest.mark.parametrize(
    ("vendor", "family", "flags", "expected"),
    [
        ("AuthenticAMD", 25, "avx2 avx512f", True),
        ("AuthenticAMD", 25, "avx2", False),
        ("AuthenticAMD", 26, "avx2 avx512f", False),
        ("GenuineIntel", 6, "avx2 avx512f", False),
    ],
)
def test_a_zen_4_is_told_from_other_processors(
    monkeypatch, tmp_path, vendor, family, flags, expected
):
    file, uncached = tmp_path / "cpuinfo", machine.is_zen_4.__wrapped__
    monkeypatch.setattr(machine, "_CPU_INFO", file)
    assert not uncached()  # only Linux has the file
    file.write_text(f"vendor_id\t: {vendor}\ncpu family\t: {family}\nflags\t\t: {flags}\n\n")
    assert uncached() == expected
