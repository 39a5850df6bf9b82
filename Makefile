PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: test sanitize clang demo docs lint installed

# Most tests are small, so two processes of one thread beat one process of two.
# Many tests start a process, which would compile the source again if it could keep no bytecode.
# Files keep their order, or the emulated card's long tests would come last and leave a process idle.
test: $(INSTALLED)
	PYTHONDONTWRITEBYTECODE= OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder

sanitize: $(INSTALLED)
	.ci/sanitize $(BIN)/python

clang: $(INSTALLED)
	.ci/clang $(abspath $(BIN))/python

demo: $(INSTALLED)
	$(BIN)/mfgp demo

# mkdocstrings lays out long signatures with ruff, which it looks for on the PATH.
docs: $(INSTALLED)
	PATH="$(CURDIR)/$(BIN):$$PATH" $(BIN)/mkdocs build --strict

installed: $(INSTALLED)
	.ci/installed

# mypy and import-linter reach kernels/ and likelihoods/ through their links in mfgp/.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy mfgp $(wildcard experiments)

$(INSTALLED): pyproject.toml constraints.txt $(wildcard mfgp/_inference/compiled/*.[ch])
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --constraint constraints.txt --editable '.[dev]'
	touch $@
