# conda-forge has no Firedrake, so pip builds it against this environment's PETSc and MPI.
# scripts/install does all of that, and reads the lists below, so keep their indents. By hand, where
# a Miniconda first wants the terms of its default channels accepted, though it does not use them:
#
#   conda env create -f environment.yml && conda activate hpcshape
#   PETSC_DIR=$CONDA_PREFIX CC=mpicc CXX=mpicxx pip install --no-build-isolation firedrake==2026.10.0
#   pip install .
name: hpcshape
channels:
  - conda-forge
  - nodefaults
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
  # Firedrake asks for exactly this version, and pip would compile it in place of any other.
  - petsc=3.26.0=real_*
  - petsc4py=3.26.0
  # Any build: one rank writes each file, and h5py's MPI builds can lag behind PETSc's HDF5.
  - h5py
  - cryptography
  - dask-jobqueue
  - ezdxf
  - jinja2
  - matplotlib-base
  - meshio
  - numpy
  - pydantic
  - scipy
  # Only to mesh STEP and STL files, and to check the STEP files that it writes.
  - python-gmsh
  # Without build isolation, pip needs these to build Firedrake and what it requires.
  - cython
  - hatchling
  - pkgconfig
  - pybind11
  - rtree
  - setuptools
  - wheel
  - pip
  - pip:
      # These are released in step with Firedrake, which gives them no upper bound.
      - firedrake-rtree==2026.3.*
      - libsupermesh==2026.3.*
      - petsctools==2026.1.*
variables:
  # Firedrake picks its kernels' flags by the compiler's name, and does not know conda's long one.
  OMPI_CC: gcc
  OMPI_CXX: g++
