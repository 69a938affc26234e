PYTHON ?= python3
BIN := .venv/bin
PACKAGES := cache cli config lab mining proxy
# The tests start hundreds of Python processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: coprocessor demo test lint bench plots hbase-up hbase-down chaos soak fuzz clean

demo: .venv/lab
	@$(BIN)/palpatine demo $(if $(UPSTREAM),--upstream $(UPSTREAM)) $(ARGS)

test: lint
	$(BIN)/pytest tests/cache tests/proxy/wire -q --cov=cache --cov=proxy/wire --cov-branch \
		--cov-report=term-missing:skip-covered --cov-fail-under=100
	$(BIN)/pytest $(or $(ARGS),-n 2 --dist loadgroup --ignore=tests/cache --ignore=tests/proxy/wire)

lint: .venv/dev build/src
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/src $(BIN)/lint-imports --no-cache

bench: .venv/lab
	$(BIN)/palpatine bench --cache build/hbase $(ARGS)

plots: .venv/lab
	$(BIN)/python -m palpatine.lab.bench.publish docs

chaos: .venv/lab
	$(BIN)/python -m palpatine.lab.chaos $(ARGS)

soak: .venv/lab
	$(BIN)/palpatine bench --cache build/hbase memory idle large $(ARGS)

fuzz: .venv/lab
	$(BIN)/pip install --quiet --disable-pip-version-check atheris
	$(BIN)/python -m palpatine.lab.fuzzing build/fuzz -max_total_time=$(or $(DURATION),600) \
		-max_len=512 -artifact_prefix=build/

coprocessor:
	mvn -B -q -f coprocessor/pom.xml verify
	@echo "Built coprocessor/target/palpatine-coprocessor.jar"

hbase-up: .venv/lab
	$(BIN)/python -m palpatine.lab.hbase up build/hbase

hbase-down: .venv/lab
	$(BIN)/python -m palpatine.lab.hbase down build/hbase

clean:
	rm -rf .venv build *.egg-info

.venv/lab .venv/dev: pyproject.toml
	@echo "Installing into .venv ..."
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$(@F)]'
	@touch .venv/lab $@

# mypy and import-linter cannot follow setuptools' package-dir, so they get a folder of links.
build/src:
	mkdir -p $@/palpatine
	for package in $(PACKAGES); do ln -s ../../../$$package $@/palpatine/$$package; done
