"""One bar of two regions, written in each format."""

import meshio
import numpy as np
from helpers import grid

POINTS, CELLS = grid((3, 1, 1), 1)
REGIONS = 1 + (POINTS[CELLS, 0].mean(axis=1) > 1)  # of the volumes 1 and 2
TAGS = 7 + 3 * np.arange(len(POINTS))[::-1]  # node numbers with gaps, in falling order


def rows(*columns):
    """Lines of the columns, each a constant or one entry for each line."""
    count = max(len(column) for column in columns if np.ndim(column))
    parts = [np.reshape(c if np.ndim(c) else [c] * count, (count, -1)).astype(str) for c in columns]
    return "".join(" ".join(row) + "\n" for row in np.hstack(parts))


def counted(*columns):
    lines = rows(*columns)
    return f"{lines.count(chr(10))}\n{lines}"


def numbers(count):
    return 1 + np.arange(count)


def gmsh1():
    elements = counted(numbers(len(CELLS)), 4, REGIONS, 1, 4, TAGS[CELLS])
    return f"$NOD\n{counted(TAGS, POINTS)}$ENDNOD\n$ELM\n{elements}$ENDELM\n"


def gmsh2(cells=CELLS, regions=REGIONS, kind=4, more=()):
    elements = rows(numbers(len(cells)), kind, 2, regions, 1, TAGS[cells]).splitlines()
    elements += [f"90 15 2 8 1 {TAGS[0]}", f"91 2 2 9 1 {TAGS[0]} {TAGS[1]} {TAGS[2]}", *more]
    nodes = counted(np.append(TAGS, 1000), np.vstack([POINTS, [9, 9, 9]]))
    return (
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        '$PhysicalNames\n3\n2 9 "face"\n3 1 "Fe"\n3 2 "soft layer"\n$EndPhysicalNames\n'
        f"$Nodes\n{nodes}$EndNodes\n$Elements\n{counted(elements)}$EndElements\n"
    )


def gmsh4(groups=("1 1", "1 2")):
    volumes = "".join(f"{i} 0 0 0 3 1 1 {tags} 0\n" for i, tags in enumerate(groups, start=1))
    blocks = "".join(
        f"3 {r} 4 {counted(1 + np.flatnonzero(r == REGIONS), TAGS[CELLS[r == REGIONS]])}"
        for r in (1, 2)
    )
    return (
        f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 0 0 2\n{volumes}$EndEntities\n"
        f"$Nodes\n1 {len(TAGS)} 7 {TAGS[0]}\n3 1 0 {counted(TAGS)}{rows(POINTS)}$EndNodes\n"
        f"$Elements\n2 {len(CELLS)} 1 {len(CELLS)}\n{blocks}$EndElements\n"
    )


def neutral():
    return counted(POINTS) + counted(REGIONS, CELLS + 1) + "0\n"


def nmesh():
    return f"# PYFEM mesh file version 1.0\n{counted(POINTS)}{counted(REGIONS, CELLS)}0\n0\n"


def vol():
    return (
        f"mesh3d\ndimension\n3\n\nvolumeelements\n{counted(REGIONS, 4, CELLS + 1)}\n"
        f"points\n{counted(POINTS)}materials\n2\n1 Fe\n2 soft layer\n\nendmesh\n"
    )


def avs():
    cells = rows(numbers(len(CELLS)), REGIONS, "tet", TAGS[CELLS])
    return f"{len(POINTS)} {len(CELLS)} 0 0 0\n{rows(TAGS, POINTS)}{cells}"


def abaqus():
    nodes, cells = rows(TAGS, POINTS), rows(numbers(len(CELLS)), TAGS[CELLS])
    sets = '*ELSET, ELSET=Fe, GENERATE\n1, 6, 1\n*Elset, elset="soft layer", generate\n7, 18\n'
    commas = f"*NODE\n{nodes}*ELEMENT,TYPE=C3D4\n{cells}".replace(" ", ", ")
    return f"*Heading\n** a comment\n{commas}{sets}"


def unv():
    nodes = "".join(f"{t} 1 1 11\n{rows([p])}" for t, p in zip(TAGS, POINTS, strict=True))
    cells = "".join(f"{i} 111 2 1 7 4\n{rows([c])}" for i, c in enumerate(TAGS[CELLS], start=1))
    groups = "".join(
        f"{r} 0 0 0 0 0 0 {6 * r}\n{name}\n{rows(8, 1 + np.flatnonzero(r == REGIONS), 0, 0)}"
        for r, name in ((1, "Fe"), (2, "soft layer"))
    )
    sets = {2411: nodes, 2412: cells, 2467: groups}
    return "".join(f"    -1\n  {number}\n{body}    -1\n" for number, body in sets.items())


def dolfin():
    vertex = '<vertex index="{}" x="{}" y="{}" z="{}"/>\n'
    cell = '<tetrahedron index="{}" v0="{}" v1="{}" v2="{}" v3="{}"/>\n'
    value = '<value cell_index="{}" local_entity="0" value="{}"/>\n'
    vertices, cells, values = (
        "".join(line.format(i, *np.atleast_1d(row)) for i, row in enumerate(data))
        for line, data in ((vertex, POINTS), (cell, CELLS), (value, REGIONS))
    )
    return (
        '<?xml version="1.0"?>\n<dolfin>\n<mesh celltype="tetrahedron" dim="3">\n'
        f'<vertices size="16">\n{vertices}</vertices>\n<cells size="18">\n{cells}</cells>\n'
        f'<domains><mesh_value_collection type="uint" dim="3" size="18">\n{values}'
        "</mesh_value_collection></domains>\n</mesh>\n</dolfin>\n"
    )


def magpar():
    return avs().replace(" 0 0 0\n", " ??? ??? ???\n", 1)


def tecplot():
    m = np.tile([[0.6], [0.0], [0.8]], len(POINTS))
    return (
        'TITLE = "bar"\nVARIABLES = "X","Y","Z","Mx","My","Mz","SD"\n'
        f'ZONE T="" N={len(POINTS)}, E={len(CELLS)}\n'
        "F=FEBLOCK, ET=TETRAHEDRON, VARLOCATION=([7]=CELLCENTERED)\n"
        f"{rows(POINTS.T)}{rows(m)}{rows([REGIONS])}{rows(CELLS + 1)}"
    )


def patran():
    def packet(kind, number, shape, *lines):
        numbers = "".join(f"{n:8}" for n in (number, shape, len(lines), 0, 0, 0, 0, 0))
        return "\n".join([f"{kind:2}{numbers}", *lines, ""])

    nodes = (
        packet(
            1, tag, 0, "".join(f"{x:16.9E}" for x in point), "1G       6       0       0  000000"
        )
        for tag, point in zip(TAGS, POINTS, strict=True)
    )
    cells = (
        packet(2, i, 5, f"{4:8}{0:8}{region:8}{0:8}", "".join(f"{tag:8}" for tag in cell))
        for i, (cell, region) in enumerate(zip(TAGS[CELLS], REGIONS, strict=True), start=1)
    )
    return "".join([packet(25, 0, 0, "bar"), *nodes, *cells, packet(99, 0, 0)])


def nastran():
    nodes = (
        f"GRID    {t:<8}        {x:<8}{y:<8}{z:<8}\n"
        for t, (x, y, z) in zip(TAGS, POINTS, strict=True)
    )
    cells = rows("CTETRA", numbers(len(CELLS)), REGIONS, TAGS[CELLS]).replace(" ", ",")
    return f"$ a bar\nBEGIN BULK\nPSOLID  1       1\n{''.join(nodes)}{cells}ENDDATA\n"


def comsol():
    return (
        "# Major & minor version\n0 1\n1 # number of tags\n5 mesh1\n1 # number of types\n3 obj\n"
        "# --------- Object 0 ----------\n0 0 1\n4 Mesh # class\n4 # version\n3 # sdim\n"
        f"{len(POINTS)} # number of mesh vertices\n0 # lowest mesh vertex index\n"
        f"# Mesh vertex coordinates\n{rows(POINTS)}1 # number of element types\n"
        "# Type #0\n3 tet # type name\n4 # number of vertices per element\n"
        f"{len(CELLS)} # number of elements\n# Elements\n{rows(CELLS)}"
        f"{len(CELLS)} # number of geometric entity indices\n"
        f"# Geometric entity indices\n{rows(REGIONS)}\n# End\n"
    )


def medit():
    return (
        f"MeshVersionFormatted 1\nDimension\n3\nVertices\n{counted(POINTS, 0)}"
        f"Tetrahedra\n{counted(CELLS + 1, REGIONS)}End\n"
    )


def legacy_vtk():
    return (
        "# vtk DataFile Version 2.0\nbar\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS 16 double\n{rows(POINTS)}CELLS 18 90\n{rows(4, CELLS)}"
        f"CELL_TYPES {counted([10] * 18)}"
        f"CELL_DATA 18\nSCALARS region int\nLOOKUP_TABLE default\n{rows(REGIONS)}"
    )


TEXTS = [gmsh1, gmsh2, gmsh4, neutral, nmesh, vol, avs, abaqus, unv, dolfin]
TEXTS += [magpar, tecplot, patran, nastran, comsol, medit, legacy_vtk]


def for_meshio():
    blocks = [("tetra", CELLS[region == REGIONS]) for region in (1, 2)]
    tags = [REGIONS[region == REGIONS] for region in (1, 2)]
    entities = np.column_stack([np.full(len(POINTS), 3), 1 + (POINTS[:, 0] > 1)])
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    return meshio.Mesh(POINTS, blocks, point_data={"gmsh:dim_tags": entities}, cell_data=data)
