PYTHON = PYTHONPATH=.venv/plugins QT_QPA_PLATFORM=offscreen .venv/bin/python

.PHONY: setup lint test test-numpy demo zip reference freeze screenshot \
        bench scale accuracy calibration paper

setup:
	@bash scripts/setup.sh

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/flake8 --select=QGS1,QGS3,QGS4 --extend-ignore=QGS105 plugin processing_provider
	cd .venv/plugins && ../bin/mypy --config-file ../../pyproject.toml -p sartomo

test: lint
	$(PYTHON) -m pytest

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

screenshot: setup
	xvfb-run -a .venv/bin/python scripts/screenshot.py

bench: setup
	$(PYTHON) benchmarks/speed.py
	$(PYTHON) benchmarks/dock.py

scale accuracy calibration paper: setup
	$(PYTHON) benchmarks/$@.py
