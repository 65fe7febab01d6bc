PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
READY := $(VENV)/.installed

# The fits are small, so BLAS threads only get in each other's way.
export OPENBLAS_NUM_THREADS := 1
export OMP_NUM_THREADS := 1
# The tests and the book run the compiled kernels, without a notice of their compiling.
export SHORTH_COMPILE := 1
export SHORTH_QUIET := 1
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: book pages notebooks test lint results benchmark references rechecks lock clean

book: notebooks  ## Execute the notebooks and render the book in _build/html
	$(MAKE) pages

pages: $(READY)  ## Render the book from the notebooks as they stand
	$(BIN)/jupyter-book build . --all --quiet --warningiserror --keep-going

notebooks: $(READY)  ## Execute every notebook in place, with papermill
	$(BIN)/python tools/execute_notebooks.py

test: $(READY)  ## Run the tests, and check every notebook's stored output with nbval
	$(BIN)/python tools/compile_kernels.py
	$(BIN)/pytest -q -n 2 --dist loadscope tests notebooks --ignore-glob '*.rerun.ipynb' \
		--nbval --nbval-current-env --nbval-sanitize-with tests/book/sanitise.cfg

lint: $(READY)  ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

results: $(READY)  ## Compute any missing runs, and write the scoreboard
	$(BIN)/shorth reproduce all assays audit default hard life misfit mixed peers questions real learners \
		time groups series ablation stability testbed alternatives --results results > /dev/null
	SHORTH_RESULTS=results $(BIN)/python tools/gather_evidence.py
	$(BIN)/shorth scoreboard --results results

benchmark: $(READY)  ## Time the package, beside R where R is installed
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/next_call.py
	$(BIN)/python benchmarks/dependence.py

references:  ## Write R's answers for the tests again
	for script in families selection replicates mixed_and_averaged zeros_and_shares means smooths censoring effects \
		quadrature curves; do \
		Rscript tests/reference/$$script.R || exit 1; done

rechecks:  ## Run again in R the printed rows that differ from ours
	rm -f results/recheck*.csv
	for script in bootstrap_rows hybrid_rows glmnet_tolerance glmnet_rows dustin_row; do \
		Rscript tools/r/$$script.R || exit 1; done

lock:  ## Resolve pyproject.toml afresh into requirements.lock and environment.yml
	$(PYTHON) tools/lock.py

clean:
	rm -rf _build

$(READY): requirements.lock pyproject.toml
	@$(PYTHON) tools/check_python.py
	@# What a failed setup left behind may belong to another Python.
	$(PYTHON) -m venv $(if $(wildcard $@),,--clear) $(VENV)
	@rm -f $@
	$(BIN)/pip install --quiet --no-deps --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
