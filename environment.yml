name: slimlab
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cloudpickle>=3
  - ipywidgets>=8.1
  - jupyterlab>=4.1
  - matplotlib>=3.8
  - numpy>=1.26
  - scipy>=1.12
  - tensorly>=0.9
  - tomlkit>=0.13
  - tqdm>=4.66
  - pip
  - pip:
      - .
