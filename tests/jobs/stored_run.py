"""The script behind ``tests/stored``: FOLDER PICOSECONDS. It must keep working as it is."""

import sys

import llg_fenicsx as llg


def run(folder, picoseconds):
    points = [(0, 0, 0), (3, 0, 0), (0, 3, 0), (0, 0, 3), (3, 3, 3)]
    cells = [(0, 1, 2, 3), (1, 2, 3, 4)]
    mesh = llg.Mesh.from_arrays(points, cells, 1e-9, [1, 2], region_names={"core": 1})
    terms = [llg.StrayField(), llg.UniaxialAnisotropy({"core": 1e5}, (0, 0, 1))]
    sim = llg.Simulation(mesh, llg.Material(8e5, 1.3e-11, 0.1), terms, m=(1, 0.2, 0.5))
    output = llg.Output(folder, 1e-12, 1e-11, resume=True, term_fields=True)
    sim.relax(output=output)
    sim.add(llg.Zeeman(B=lambda x, t: (0.2, 0, 1e10 * t)))
    sim.run(picoseconds * 1e-12, llg.AdaptivePC2(1e-5, rtol=1e-12), output)


if __name__ == "__main__":
    run(sys.argv[1], float(sys.argv[2]))
