name: slimlab
channels:
  - conda-forge
dependencies:
  - python=3.15  # repo2docker ignores ">="
  - anywidget>=0.11
  - cloudpickle>=3.1.2
  - ipywidgets>=8.1.9
  - jupyterlab>=4.7.1
  - matplotlib>=3.11.2
  - numpy>=2.5.5
  - scipy>=1.18.1
  - threadpoolctl>=3.8
  - tomlkit>=0.15.3
  - pip
  - pip:
      - tensorly>=0.10  # conda-forge's may be older
      - .
