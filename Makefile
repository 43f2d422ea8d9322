PYTHON = PYTHONPATH=.venv/plugins QT_QPA_PLATFORM=offscreen .venv/bin/python

# conda-forge's QGIS. It is kept outside the checkout, which can then be cloned anew.
# Its PROJ would download datum grids, and tests must not need a network.
CONDA_QGIS ?= $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/sartomo/conda-qgis
CONDA_PYTHON = PYTHONPATH=.venv/plugins QT_QPA_PLATFORM=offscreen \
               micromamba run --prefix "$(CONDA_QGIS)" env PROJ_NETWORK=OFF python

.PHONY: setup setup-conda lint test test-conda test-numpy demo zip reference freeze screenshot \
        bench scale accuracy calibration paper timeseries buildings real_data

setup: .venv/plugins/sartomo
	@bash scripts/setup.sh

setup-conda: .venv/plugins/sartomo
	@bash scripts/setup_conda.sh "$(CONDA_QGIS)"

# The checkout may have any name, but it must import as "sartomo".
.venv/plugins/sartomo:
	@mkdir -p $(@D) && ln -sfn ../.. $@

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/flake8 --select=QGS1,QGS3,QGS4 --extend-ignore=QGS105 plugin processing_provider
	cd .venv/plugins && ../bin/mypy --config-file ../../pyproject.toml -p sartomo

test: lint
	$(PYTHON) -m pytest

# The whole suite on the QGIS, numpy and GDAL that people download today.
test-conda: setup-conda
	$(CONDA_PYTHON) -m pytest -p no:cacheprovider

# The solvers without QGIS, on the newest numpy and scipy unless these two say otherwise.
WITH_PYTHON = /usr/bin/python3
WITH_PACKAGES = numpy scipy
test-numpy: setup
	$(WITH_PYTHON) -m venv --clear .venv-numpy
	.venv-numpy/bin/pip install --quiet pytest hypothesis $(WITH_PACKAGES)
	.venv-numpy/bin/python -m pytest tests/solvers

demo reference freeze: setup
	$(PYTHON) scripts/$@.py

zip:
	python3 scripts/make_zip.py

screenshot: setup setup-conda
	xvfb-run -a -s "-screen 0 1600x1000x24" env $(CONDA_PYTHON) scripts/screenshot.py

bench: setup
	$(PYTHON) benchmarks/speed.py
	$(PYTHON) benchmarks/dock.py

scale accuracy calibration paper timeseries buildings real_data: setup
	$(PYTHON) benchmarks/$@.py
