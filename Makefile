PYTHON ?= python3
BIN := .venv/bin
BUILT_FROM := pyproject.toml setup.py $(shell find stream_tme connectors -name "*kernel.py")
ON_THREE_BROKERS := tests/connectors/kafka/test_cluster.py tests/connectors/kafka/test_upgrade.py
QUICK := stream_tme $(addprefix tests/,estimator monitor pipeline rows storage \
	test_messages.py test_river.py test_settings.py test_shapes.py)

.PHONY: demo test quick lint docs wheel soak-install soak soak-scale bench broker cluster \
	demo-kafka kafka-jars java compiler system-packages

demo: .venv/product
	$(BIN)/stream-tme demo

# Half of the tests' time goes on waiting for servers, so two cores keep four processes going.
PROCESSES ?= 4
test:
	@$(MAKE) --no-print-directory --jobs lint docs kafka-jars
	$(BIN)/pytest -n $(PROCESSES) --dist loadfile --no-loadscope-reorder

quick: .venv/test
	$(BIN)/ruff check .
	$(BIN)/pytest -q -n 2 --dist worksteal $(QUICK)

docs: .venv/test
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs

lint: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# For Linux. It is built from the sdist, so nothing that lies in the checkout can get into it.
wheel: .venv/wheel compiler
	rm -rf build/wheel dist
	REQUIRE_KERNELS=1 $(BIN)/python -m build --outdir build/wheel
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl

soak: soak-install .venv/test java
	$(BIN)/pytest -m soak -s $(ON_THREE_BROKERS)

soak-scale: .venv/test system-packages
	$(BIN)/pytest -m soak -s $(addprefix --ignore=,$(ON_THREE_BROKERS) tests/test_install.py)

soak-install: .venv/test system-packages
	$(BIN)/pytest -m soak tests/test_install.py

# The detection benchmark's data: in `data`, here or in a folder beside this one.
DATA ?= $(dir $(firstword $(wildcard data/healthy ../*/data/healthy)))
bench: .venv/bench system-packages
	$(BIN)/python -m benchmarks.speed --write $(if $(DATA),--data $(DATA))
	$(BIN)/python -m benchmarks.input --write
	$(BIN)/python -m benchmarks.service --write
	$(BIN)/python -m benchmarks.embedded --write
	$(BIN)/python -m benchmarks.memory --write
	$(BIN)/python -m benchmarks.failover --write
	$(BIN)/python -m benchmarks.watching --write

broker: .venv/product java
	$(BIN)/python -m tests.support.broker

cluster: .venv/product java
	$(BIN)/python -m tests.support.cluster

demo-kafka: .venv/product java
	$(BIN)/python -m tests.support.broker -- $(BIN)/stream-tme demo --bootstrap 127.0.0.1:9092

kafka-jars: system-packages
	@$(PYTHON) -c 'from tests.support.broker import classpath; classpath()'

java:
	@.ci/system-packages java mvn

# It comes after `compiler`, since only one apt-get can run at a time.
system-packages: compiler
	@.ci/system-packages java javac mvn prometheus promtool prometheus-alertmanager amtool \
		mosquitto systemd-analyze chromium openssl curl

# Without one the package installs all the same, but tests and benchmarks need its kernels.
compiler:
	@.ci/system-packages cc Python.h

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: $(BUILT_FROM) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	@touch $@

.venv/test: EXTRAS := test,docs
.venv/bench: EXTRAS := bench
.venv/test .venv/bench: $(BUILT_FROM) | $(BIN)/python compiler
	REQUIRE_KERNELS=1 $(BIN)/python -m pip install --quiet --editable '.[$(EXTRAS)]'
	@touch $@ .venv/product

.venv/wheel: | $(BIN)/python
	$(BIN)/python -m pip install --quiet auditwheel build patchelf
	@touch $@
