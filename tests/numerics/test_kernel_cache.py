"""Each version of a kernel has a file of its own, so ranks need no lock."""

import pytest
from helpers import succeed

SCRIPT = """
from llg_fenicsx.numerics.arrays import kernel

@kernel
def half(x):
    return x / {}

print(half(3), half(3j), len(half.stats.cache_hits))
"""


@pytest.mark.serial
def test_versions_are_kept_apart_and_follow_the_source(folder):
    for divisor, said in ((2, "1.5 1.5j 0"), (2, "1.5 1.5j 2"), (4, "0.75 0.75j 0")):
        (folder / "script.py").write_text(SCRIPT.format(divisor))
        assert succeed(folder / "script.py").strip() == said
    assert [path.suffix for path in (folder / "__pycache__").iterdir()] == [".nbc"] * 4
