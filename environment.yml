name: slimlab
channels:
  - conda-forge
dependencies:
  - python=3.12  # repo2docker ignores ">="
  - anywidget>=0.9.21
  - cloudpickle>=3
  - ipywidgets>=8.1
  - jupyterlab>=4.1
  - matplotlib>=3.10.7
  - numpy>=2.0
  - scipy>=1.17
  - threadpoolctl>=3.5
  - tomlkit>=0.15.2
  - pip
  - pip:
      - tensorly>=0.9  # conda-forge's may be older
      - .
