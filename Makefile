PYTHON = PYTHONPATH=.venv/plugins QT_QPA_PLATFORM=offscreen .venv/bin/python

.PHONY: setup lint test

setup:
	@bash scripts/setup.sh

lint: setup
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	cd .venv/plugins && ../bin/mypy --config-file ../../pyproject.toml -p sartomo

test: lint
	$(PYTHON) -m pytest
