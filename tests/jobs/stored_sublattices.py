"""The script behind ``tests/stored/format2``: FOLDER FEMTOSECONDS. It must keep working."""

import sys

import llg_fenicsx as llg


def run(folder, femtoseconds):
    points = [(0, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3), (3, 3, 3)]
    mesh = llg.Mesh.from_arrays(points, [(0, 1, 2, 3), (1, 2, 3, 4)], 1e-9, [1, 2])
    strong, weak = (
        llg.Material(5e5, 1e-11, 0.05),
        llg.Material(3e5, 1e-11, lambda t: 0.1 + 1e11 * t),
    )
    ferrimagnet = llg.Sublattices([strong, weak], J=lambda t: 2e7 + 1e19 * t, A12=-5e-12)
    terms = [llg.Zeeman(H=(0, 0, 1e6), sublattice=1)]
    m = llg.by_sublattice((1, 0, 0), (-1, 1, 0))
    sim = llg.Simulation(mesh, {1: strong, 2: ferrimagnet}, terms, m=m)
    output = llg.Output(folder, 2e-14, resume=True, term_fields=True)
    sim.run(femtoseconds * 1e-15, llg.PC2(5e-15), output)
    return sim


if __name__ == "__main__":
    run(sys.argv[1], float(sys.argv[2]))
