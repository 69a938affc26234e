PYTHON ?= python3
BIN := .venv/bin
# The releases of the servers and of the gateways that are started, if not the default.
export HBASE_VERSION HBASE_GATEWAY_VERSION
HBASE_VERSIONS ?= 2.4.18 2.5.8 2.6.1
PIP := $(BIN)/pip install --quiet --disable-pip-version-check
DECLARATIONS := $(shell find cache mining proxy -name '*.pxd')
REQUEST_PATH := tests/cache tests/proxy/wire \
	$(patsubst %,tests/proxy/test_%.py,clients conformance promises simulation warm_connections)
RELEASE_TESTS := tests/hbase $(addprefix --ignore tests/hbase/,secured test_chaos.py test_guide.py)
# The gssapi package is built against Kerberos's headers, so the tests take it only where those are.
EXTRAS_dev := $(if $(shell command -v krb5-config),$(shell echo ,kerberos))
UNCOMPILED := PYTHONPATH=$(CURDIR)/lab/uncompiled
# The tests start hundreds of Python processes, and each would compile the source again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: compile coprocessor dist demo test lint bench plots hbase-up hbase-down cluster-up cluster-down cluster-bench releases strict chaos soak fuzz clean

demo: .venv/lab
	@$(BIN)/palpatine demo $(if $(UPSTREAM),--upstream $(UPSTREAM)) $(ARGS)

test: lint
	$(UNCOMPILED) $(BIN)/pytest $(REQUEST_PATH) -q -n 2 --cov=cache --cov=proxy/wire --cov-branch \
		--cov-report=term-missing:skip-covered --cov-fail-under=100 -k "not three"
	$(BIN)/pytest $(or $(ARGS),-n 2 --dist loadgroup)

lint: .venv/dev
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
	$(BIN)/python -m palpatine.lab.fuzzing $(if $(DURATION),--seconds $(DURATION)) $(ARGS)

compile: build/compiled

coprocessor:
	mvn -B -q -f coprocessor/pom.xml verify
	@echo "Built coprocessor/target/palpatine-coprocessor.jar"

dist: .venv/dev
	$(BIN)/python -m palpatine.lab.dist dist $(PYTHONS)

hbase-up: .venv/lab
	$(BIN)/python -m palpatine.lab.hbase up build/hbase

hbase-down: .venv/lab
	$(BIN)/python -m palpatine.lab.hbase down build/hbase

cluster-up: .venv/lab
	$(BIN)/python -m palpatine.lab.hbase up build/hbase --distributed

cluster-down: .venv/lab
	$(BIN)/python -m palpatine.lab.hbase down build/hbase --distributed

cluster-bench: .venv/lab
	$(BIN)/python -m palpatine.lab.bench.cluster $(or $(ARGS),rolling real)

releases: .venv/dev
	for version in $(HBASE_VERSIONS); do \
		HBASE_VERSION=$$version $(BIN)/pytest -q $(or $(ARGS),$(RELEASE_TESTS)) || failed="$$failed $$version"; \
	done; test -z "$$failed" || { echo "Failed on HBase$$failed"; exit 1; }

strict: .venv/lab
	$(BIN)/python -m palpatine.lab.chaos.strict $(ARGS)

clean:
	rm -rf .venv build dist *.egg-info
	find cache mining proxy -name '*.so' -delete

# The modules are compiled in place already, so pip is told to compile none.
.venv/lab .venv/dev: pyproject.toml | build/compiled
	@echo "Installing into .venv ..."
	@PALPATINE_ONLY=nothing $(PIP) --no-build-isolation --editable '.[$(@F)$(EXTRAS_$(@F))]'
	@touch .venv/lab $@

build/compiled: setup.py $(DECLARATIONS) $(DECLARATIONS:.pxd=.py) | $(BIN)/cython
	@echo "Compiling the request path ..."
	@$(BIN)/python setup.py --quiet build_ext --inplace
	@touch $@

$(BIN)/cython:
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(PIP) 'setuptools>=70.1' 'Cython>=3.1'
