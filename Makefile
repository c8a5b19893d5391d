PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: install demo test lint environments

install: $(INSTALLED)

$(INSTALLED): pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -r requirements.txt -e ".[dev,onnx,openvino,drive,geo,heic]"
	@# Only an oracle for the tests; its own pins would downgrade NumPy.
	$(BIN)/pip install --no-deps --upgrade --target .venv/oracles panopticapi-lite==0.2.0
	@# MMEngine asks for the OpenCV build that needs libGL, which many servers lack.
	$(BIN)/python -c "import cv2" || $(BIN)/pip install --force-reinstall --no-deps opencv-python-headless
	touch $@

demo: $(INSTALLED)
	$(BIN)/mmkmax demo --work-dir work_dirs/demo

# Huge pages spare the many short-lived tensors most of their page faults.
test: export GLIBC_TUNABLES = glibc.malloc.hugetlb=1
test: $(INSTALLED)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# As in: make environments ARGS="crowded --folder /scratch/environments"
environments:
	$(PYTHON) benchmarks/environments.py $(ARGS)
