PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALLED := $(VENV)/.installed
KERNEL := $(wildcard dkf_ros/kernel/*.py dkf_ros/kernel/*.pxd)
BAG := runs/$(shell date +%Y%m%d-%H%M%S)

# Where ROS 2 wheels exist, a missing compiler is an error and not a reason to skip the live nodes.
export DKF_ROS_MESSAGES ?= on
# A sourced ROS distribution would hide the environment's own ROS and add its pytest plugins.
unexport PYTHONPATH AMENT_PREFIX_PATH LD_LIBRARY_PATH _ROS_WHEELS_BOOTSTRAP_COMPLETE
# Modules are compiled when first imported, not at install; twenty processes should not each do it.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-offline test-install lint benchmark setup

demo: setup
	$(BIN)/dkf run ring20 --duration 20 --record $(BAG)
	$(BIN)/dkf report $(BAG) --output $(BAG).html
	@echo "The bag is $(BAG). Open the report: $(BAG).html"

# Most live tests keep a clock that waits for the nodes. The others get the machine to themselves.
test: setup
	$(MAKE) --no-print-directory --jobs 3 lint test-install test-offline
	$(BIN)/pytest --quiet --numprocesses 2 --dist worksteal -m 'not real_time and not long' test/live
	$(BIN)/pytest --quiet -m real_time test/live

# Two processes, whose BLAS threads would only wait for each other.
test-offline: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 2 --dist worksteal \
		-m 'not long' --ignore test/live --ignore test/install

# One process, so that each wheel and environment is built once.
test-install: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet -p no:cacheprovider test/install

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: setup
	$(BIN)/pytest --quiet -m long
	$(BIN)/python -m benchmarks

setup: $(INSTALLED)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)
	touch $(VENV)/COLCON_IGNORE

# The install is editable, so only the messages, the kernel and the build description call for another.
$(INSTALLED): CMakeLists.txt package.xml pyproject.toml setup.py msg srv \
		$(wildcard cmake/*.* cmake/tf2_msgs/*.* msg/*.msg srv/*.srv) $(KERNEL) | $(BIN)/pip
	@echo "Installing into $(VENV) and building the messages and the kernel: one or two minutes."
	$(BIN)/pip install --quiet --no-compile --editable ".[ros,dev]"
	touch $@
