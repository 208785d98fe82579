# conda-forge's DOLFINx under Open MPI. pip then adds this package and its extras.
name: stokes-control
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - slepc4py
  - openmpi
  - charset-normalizer
  - scipy
  - threadpoolctl
  - pip
