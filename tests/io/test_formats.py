"""What a release has stored stays readable. The folders in ``stored`` are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import WORLD
from jobs import stored_sublattices
from jobs.stored_run import run

import llg_fenicsx as llg
from llg_fenicsx.io import checkpoint, results, vtk
from llg_fenicsx.support.parallel import on_root

STORED = Path(__file__).parents[1] / "stored"


def test_the_newest_format_has_a_stored_run():
    assert (STORED / f"format{max(checkpoint.FORMAT, results.FORMAT, vtk.FORMAT)}").is_dir()


def test_a_stored_run_opens_whole():
    loaded = llg.load(STORED / "format1")
    last = loaded.snapshots[-1]
    assert loaded.table["t"] / 1e-12 == pytest.approx([0, 1, 2])
    assert (last.t, last.unit, last.region_names) == (2e-12, 1e-9, {"core": 1})
    assert (last.cells.shape, sorted(last.regions)) == ((2, 4), [1, 2])
    np.testing.assert_allclose(last.fields["zeeman"] * llg.MU0, [(0.2, 0, 0.02)] * 5)
    assert np.average(last.m[:, 0], weights=[1, 3, 3, 3, 2]) == pytest.approx(
        loaded.table["mx"][-1]
    )


def test_a_stored_run_resumes(folder):
    stored = STORED / "format1"
    on_root(WORLD, lambda: shutil.copytree(stored, folder / "old"))
    for name in ("old", "new"):
        run(folder / name, 4)
    old, new = (llg.load(folder / name).table for name in ("old", "new"))
    assert (old["mx"][:3] == llg.load(stored).table["mx"]).all()
    np.testing.assert_allclose([old["mx"], old["mz"]], [new["mx"], new["mz"]], atol=1e-4)


def test_a_stored_run_with_sublattices_opens_whole():
    loaded = llg.load(STORED / "format2")
    table, last = loaded.table, loaded.snapshots[-1]
    assert table["t"] / 1e-15 == pytest.approx([0, 20, 40])
    assert sorted(last.sublattices[1].Ms) == pytest.approx([0, 3e5])
    assert last.neel() == pytest.approx([table[f"n{axis}"][-1] for axis in "xyz"])
    assert last.average(sublattice=1) == pytest.approx([table[f"m1{axis}"][-1] for axis in "xyz"])
    np.testing.assert_allclose(last.sublattices[1].fields["zeeman"][:, 2], [np.nan, *[1e6] * 4])


def test_a_stored_run_with_sublattices_resumes(folder):
    on_root(WORLD, lambda: shutil.copytree(STORED / "format2", folder / "old"))
    old, new = (stored_sublattices.run(folder / name, 80) for name in ("old", "new"))
    assert (
        llg.load(folder / "old").table["nz"][:3] == llg.load(STORED / "format2").table["nz"]
    ).all()
    assert abs(old.neel()[2]) > 0.01
    np.testing.assert_allclose(old.neel(), new.neel(), atol=1e-5)


@pytest.mark.serial
def test_a_later_format_is_refused(folder):
    (folder / "run.json").write_text(json.dumps({"format": results.FORMAT + 1}))
    with pytest.raises(llg.InputError, match="Upgrade"):
        llg.load(folder)
