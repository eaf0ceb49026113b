"""A table that went through a spreadsheet, and names that a table must keep."""

import numpy as np
import pytest
from helpers import PERMALLOY, spin

import llg_fenicsx as llg

pytestmark = pytest.mark.serial
SAVED = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t").replace("\n", "\r\n"),
    "trailing": lambda text: text.replace("\n", ",\n") + ",,,\n",
    "hint": lambda text: "sep=;\n" + text.replace(",", ";"),
    "quoted": lambda text: "".join(
        ",".join(f'"{cell.replace(".", ",")}"' for cell in line.split(",")) + "\n"
        for line in text.splitlines()
    ),
}


@pytest.mark.parametrize("saved", SAVED)
def test_the_table_loads_and_the_run_carries_on(saved, folder):
    def run(until):
        sim = llg.Simulation(spin(1e-9), PERMALLOY, [llg.Zeeman(B=(0, 0, 1))])
        return sim.run(until, llg.PC2(1e-13), llg.Output(folder, resume=True))

    table, path = run(1e-12), folder / "table.csv"
    path.write_text(SAVED[saved](path.read_text()))
    np.testing.assert_equal(dict(llg.load(folder).table), dict(table))
    assert len(run(2e-12)) == len(llg.load(folder).table) == 21


@pytest.mark.parametrize("name", ["bias ", " a;b", 'say "x", y', "磁場"])
def test_a_term_keeps_its_name_when_a_column_is_added(name, folder):
    output = llg.Output(folder)
    sim = llg.Simulation(spin(1e-9), PERMALLOY, [llg.Zeeman(B=(0.1, 0, 0), name=name)])
    sim.run(1e-13, output=output)
    sim.add(llg.Zeeman(B=(0.1, 0, 0), name="pulse"))
    sim.run(2e-13, output=output)
    assert llg.load(folder).table[f"E_{name}"] == pytest.approx(-8e4 * 1e-27 / 6, abs=1e-30)
