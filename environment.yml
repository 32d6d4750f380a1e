# conda-forge has no Firedrake, so pip builds it against this environment's PETSc and MPI:
#
#   conda env create -f environment.yml && conda activate hpcshape
#   PETSC_DIR=$CONDA_PREFIX CC=mpicc CXX=mpicxx pip install --no-build-isolation firedrake==2026.10.0
#   pip install .
name: hpcshape
channels:
  - conda-forge
dependencies:
  - python=3.12
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - cmake
  - ninja
  - pkg-config
  - openmpi
  - mpi4py
  - petsc=3.26.*=real_*
  - petsc4py=3.26.*
  - h5py=*=mpi_openmpi_*
  - cryptography
  - dask-jobqueue
  - jinja2
  - matplotlib-base
  - meshio
  - numpy
  - pydantic
  - scipy
  - cython
  - pkgconfig
  - pybind11
  - rtree
  - setuptools
  - wheel
  - pip
  - pip:
      - firedrake-rtree
      - libsupermesh
      - petsctools
