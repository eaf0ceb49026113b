# For macOS and ARM, where there is no DOLFINx wheel:
#   conda env create -f environment.yml && conda activate llg-fenicsx
name: llg-fenicsx
channels:
  - conda-forge
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - h5py
  - matplotlib-base
  - meshio
  - numba
  - pyvista
  - scipy
  - threadpoolctl
  - pip
  - pip:
      - --editable .
