PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt
ENGINE := $(wildcard stcore_ext/*.pyx stcore_ext/*.pxd stcore_ext/*.h stcore_ext/kernels/*.pxi)

.PHONY: install demo test lint bench clean

install: .venv/built

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) --editable ".[dev]"
	touch $@ .venv/built

.venv/built: .venv/installed setup.py $(ENGINE)
	test $@ -nt setup.py $(foreach file,$(ENGINE),-a $@ -nt $(file)) || $(BIN)/python setup.py --quiet build_ext --inplace
	touch $@

demo: install
	$(BIN)/stcore demo --out out/demo

test: install
	$(BIN)/python -m pytest --quiet --numprocesses 2 --dist loadfile -p no:benchmark

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint stcore_ext/*.pyx stcore_ext/*.pxd stcore_ext/kernels/*.pxi
	$(BIN)/mypy

bench: install
	$(PIP) gaussianfft gstools
	mkdir -p bench/results
	env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE $(BIN)/python -m pytest bench --quiet \
		--benchmark-quiet --benchmark-json bench/results/$$(git rev-parse --short HEAD).json

clean:
	rm -rf build dist *.egg-info stcore_ext/*.so .venv/built
