# For conda and Binder. The versions are those of requirements.lock.
name: shorth
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - -r requirements.lock
      - -e .
