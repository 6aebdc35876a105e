name: slimlab
channels:
  - conda-forge
dependencies:
  - python=3.12  # repo2docker ignores ">="
  - anywidget>=0.9.21
  - cloudpickle>=3
  - ipywidgets>=8.1
  - jupyterlab>=4.1
  - matplotlib>=3.8
  - numpy>=1.26
  - scipy>=1.12
  - threadpoolctl>=3.2
  - tomlkit>=0.13
  - pip
  - pip:
      - tensorly>=0.9  # conda-forge's may be older
      - .
