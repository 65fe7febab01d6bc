format: jb-book
root: book/index
parts:
  - caption: Start here
    chapters:
      - file: notebooks/guide/own-data
      - file: notebooks/simulations/which-interval
      - file: notebooks/simulations/where-it-holds
      - file: book/notation
  - caption: Examples
    chapters:
      - file: notebooks/examples/ceriodaphnia
      - file: notebooks/examples/galapagos
      - file: notebooks/examples/banknote
      - file: notebooks/examples/buxton
      - file: notebooks/examples/survival
  - caption: The papers' methods
    chapters:
      - file: notebooks/methods/families
      - file: notebooks/methods/shorth
      - file: notebooks/methods/linear
      - file: notebooks/methods/selection
      - file: notebooks/methods/regions
      - file: notebooks/methods/inference
      - file: notebooks/methods/uncertainty
      - file: notebooks/methods/inverse
  - caption: Our extensions
    chapters:
      - file: notebooks/methods/default
      - file: notebooks/methods/questions
      - file: notebooks/methods/doses
      - file: notebooks/methods/diagnostics
      - file: notebooks/methods/groups
      - file: notebooks/methods/forecasts
      - file: notebooks/methods/life
      - file: notebooks/methods/zeros
  - caption: Replication
    chapters:
      - file: notebooks/simulations/summary
      - file: notebooks/simulations/olive2021
      - file: notebooks/simulations/olive2007
      - file: notebooks/simulations/thesis
      - file: notebooks/simulations/bootstrap
      - file: notebooks/simulations/dustin
      - file: notebooks/simulations/vidoni2003
      - file: notebooks/simulations/misprints
      - file: notebooks/simulations/your-method
      - file: book/reproducing
      - file: book/speed
  - caption: Reference
    chapters:
      - file: book/api
      - file: book/values
      - file: book/commands
      - file: book/model-files
      - file: book/maintaining
      - file: book/data
      - file: book/bibliography
