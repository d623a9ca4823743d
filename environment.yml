# From the project's root:  conda env create -f environment.yml && conda activate covsis
name: covsis
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - astropy>=6.1
  - c-compiler
  - camb>=1.6
  - cosmosis>=3.26
  - ducc0>=0.41
  - healpy>=1.17.1
  - matplotlib>=3.9
  - mpi4py>=4.1
  - numpy>=2.0.2
  - pip
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - pip:
      - .
