# Each target sets up what it needs in the project's own virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
CUDA_SOURCES := $(wildcard kernels/*.cu* kernels/*/*.cu* tests/cudasim/cupy/*.h tests/cudasim/cupy/*.cpp)

# With an NVIDIA driver, the matching CuPy is installed and everything uses the GPU.
DRIVER := $(shell nvidia-smi 2>/dev/null | sed -n 's/.*CUDA.* Version: *\([0-9]*\).*/\1/p')
# CUDA 13 compiles for nothing before compute capability 7.5, whatever the driver.
OLD_GPU := $(filter 5.% 6.% 7.0 7.2,$(shell nvidia-smi --query-gpu=compute_cap --format=csv,noheader 2>/dev/null))
CUDA := $(if $(DRIVER),$(if $(filter 12,$(DRIVER))$(OLD_GPU),12,13))
GPU := $(if $(CUDA),$(VENV)/.has-cuda$(CUDA))

# Every operator on every backend, and the way from a public function to the kernels.
QUICK := tests/test_every_operator.py tests/test_structure.py tests/test_dispatch.py tests/operators \
	tests/calls tests/planning/test_explain.py \
	tests/libraries/test_foreign.py tests/libraries/test_inputs.py tests/libraries/test_xarray.py \
	tests/ndimage/test_differential.py tests/backend/cuda/test_foreign.py \
	tests/measure/test_measure.py::test_the_definitions_in_memory_and_in_chunks
# What depends on a GPU's machine code, or on how much shared memory it has.
ON_EACH_GPU := tests/cudasim tests/check/test_check.py::test_a_sound_install_passes_with_every_kernel \
	tests/test_fuzz.py::test_a_short_run_on_the_device tests/test_package.py::test_the_cuda_kernels_find_the_same_cells
LOWEST := tests/test_every_operator.py tests/libraries/test_xarray.py tests/acceleration/test_declarations.py \
	tests/acceleration/test_same_results.py \
	tests/acceleration/test_values.py::test_accelerate_gives_all_that_a_program_sees_of_the_original \
	tests/acceleration/test_values.py::test_an_ordinary_call_is_taken

.PHONY: demo test quick architectures lowest interop lint format docs differences bench report dist try-dist
.PRECIOUS: $(VENV)/.has-%

demo: $(VENV)/.has-demo $(GPU)
	$(BIN)/python examples/remove_background.py

# On a GPU, PyTorch and JAX join in, and one worker has all of its memory.
test: $(VENV)/.has-test $(if $(GPU),$(GPU) $(VENV)/.has-interop-cuda$(CUDA),$(VENV)/.has-nvrtc)
	$(BIN)/python -m pytest -n $(if $(GPU),0,2) $(ARGS)

quick:
	$(MAKE) test ARGS="$(QUICK) $(ARGS)"

# The simulated device as an H100, on which `check --thorough` is rehearsed, and as an A100.
# The H100 takes the first NVRTC of CUDA 13, which PyTorch installs, and whose machine code differs.
architectures: build/nvrtc-13.0
	PYTHONPATH="$(abspath $<)$(if $(PYTHONPATH),:$(PYTHONPATH))" GPUMORPH_TEST_DEVICE=simulated \
		CUDASIM_ARCHITECTURE=90 $(MAKE) test GPU= ARGS="$(ON_EACH_GPU) $(ARGS)"
	GPUMORPH_TEST_DEVICE=simulated CUDASIM_ARCHITECTURE=80 $(MAKE) test GPU= ARGS="$(ON_EACH_GPU) $(ARGS)"

# The CPU's operators and `accelerate` on the lowest versions that are allowed,
# with kernels that those compile.
lowest: build/lowest/.has-floors
	NUMBA_CACHE_DIR=build/lowest/cache build/lowest/$(notdir $(BIN))/python -m pytest -n 2 $(LOWEST) $(ARGS)

# Adds PyTorch, JAX and kornia, whose tests are skipped without them.
interop: $(VENV)/.has-interop

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CUDA_SOURCES)

format: $(VENV)/.has-lint
	$(BIN)/clang-format -i $(CUDA_SOURCES)
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

docs: $(VENV)/.has-docs
	rm -rf docs/reference build/docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/docs

# The manual's tables of differences, from the drop-ins' declarations.
differences: $(VENV)/.has-docs
	$(BIN)/python docs/differences.py

bench: build/.has-gallery $(VENV)/.has-interop $(or $(GPU),$(VENV)/.has-nvrtc)
	$(if $(CUDA),-$(BIN)/python -m pip install --quiet cucim-cu$(CUDA))
	$(BIN)/python -m pytest bench --benchmark-json=build/bench.json --benchmark-quiet -q $(ARGS)
	$(BIN)/python -m bench.report build/bench.json

# The manual's figures: from the file of a GPU's check if CHECK names one, and else from `make bench`.
ifdef CHECK
report:
	$(PYTHON) -m bench.gpu_times "$(CHECK)"
else
report: $(VENV)/.has-bench
	$(BIN)/python -m bench.page build/bench.json
endif

dist: $(VENV)/.has-dist
	rm -rf dist
	$(BIN)/python -m build
	$(BIN)/twine check --strict dist/*

# Installs the wheel, the source package and a git URL, and freezes a program. It takes minutes.
try-dist: dist
	GPUMORPH_TEST_DIST=1 $(MAKE) test ARGS="tests/test_installing.py $(ARGS)"

build/lowest/.has-floors: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	$(PYTHON) tests/support/floors.py > $(@D)/floors.txt
	GPUMORPH_PRECOMPILE=0 $(@D)/$(notdir $(BIN))/python -m pip install --quiet --editable ".[lowest]" --constraint $(@D)/floors.txt
	touch $@

# scikit-image's examples come only with its source package, which pip would try to build.
build/.has-gallery: $(VENV)/.has-bench
	version=$$($(BIN)/python -c "import skimage; print(skimage.__version__)") && \
		$(BIN)/unearth --no-binary --download build "scikit-image==$$version" > /dev/null && \
		tar -xzf build/scikit_image-$$version.tar.gz -C build scikit_image-$$version/doc/examples
	touch $@

build/nvrtc-13.0: | $(VENV)/pyvenv.cfg
	$(BIN)/python -m pip install --quiet --target $@ "nvidia-cuda-nvrtc==13.0.*"

$(VENV)/pyvenv.cfg:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	GPUMORPH_PRECOMPILE=0 $(BIN)/python -m pip install --quiet --editable ".[$*]" --constraint tests/constraints.txt
	touch $@
