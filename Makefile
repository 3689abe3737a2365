# Every target makes the virtual environment that it needs. `make PYTHON=python3.13 test` picks the Python.
PYTHON ?= python3
# More processes than two cores have, since many tests wait for a server, a lease or the disk.
PYTEST_ARGS ?= -n 3 --dist worksteal
# The tests start hundreds of Python processes, which must not each compile every package again.
unexport PYTHONDONTWRITEBYTECODE

PROTO := proto/oemde/v1/optimizer.proto
# The protocol as released. It is a file, so that a checkout with no history can be checked against it.
BASELINE := proto/baseline.binpb
# Generated code refuses a runtime older than its generator, so these match the minimums in pyproject.toml.
GENERATORS := grpcio==1.66.2 grpcio-tools==1.66.2 protobuf==5.27.2 mypy-protobuf==3.6.0

# The extras that users install, and tests that between them use every dependency.
USER_EXTRAS := bench dask gest optuna plot postgres scipy
LOWEST_TESTS := tests/adapters tests/api/test_guards.py tests/api/test_json.py tests/api/test_reloading.py \
	tests/cli/test_manage.py tests/cli/test_transfer.py tests/cli/test_work.py \
	tests/core/test_optimizer.py tests/dashboard/test_access.py tests/dashboard/test_plot.py \
	tests/operations/test_serving.py tests/runner/test_command.py tests/runner/test_dask.py \
	tests/runner/test_study_file.py tests/server/test_old_databases.py tests/server/test_store.py \
	tests/service/test_fork.py tests/service/test_protocol.py

# $(call install,VENV,PIP_ARGUMENTS)
install = { test -x $(1)/bin/pip || $(PYTHON) -m venv $(1); } && \
	$(1)/bin/python -m pip install --quiet --disable-pip-version-check $(2)
# $(call generate,FOLDER)
generate = .venv-stubs/bin/python -m grpc_tools.protoc -Iproto \
	--plugin=protoc-gen-mypy=.venv-stubs/bin/protoc-gen-mypy \
	--python_out=$(1) --grpc_python_out=$(1) --mypy_out=$(1) $(PROTO)

.PHONY: help demo test test-slow test-lowest lint stubs check-stubs baseline check-breaking constraints reference

help:
	@echo "make demo         optimise a small simulator with 'oemde run'"
	@echo "make test         run the tests, but for the slow ones"
	@echo "make test-slow    run the slow tests"
	@echo "make test-lowest  run a sample of the tests on the lowest declared version of every dependency"
	@echo "make lint         check style, types, imports, the .proto, its compatibility and the stubs"
	@echo "make stubs        generate the Python stubs from the .proto"
	@echo "make baseline     record additions to the .proto, which later changes must then keep"
	@echo "make reference    write docs/reference.md from the docstrings"
	@echo "make constraints  pin newly declared dependencies in constraints.txt"

demo: .venv-demo/.installed
	@rm -rf build/demo && mkdir -p build/demo
	@PATH="$(CURDIR)/.venv-demo/bin:$$PATH" .venv-demo/bin/oemde run examples/demo/damper.toml --workers 3 \
		--db build/demo/oemde.db --folder build/demo

test: .venv/.installed-test
	.venv/bin/python -m pytest -m "not slow" $(PYTEST_ARGS)

test-slow: .venv/.installed-test
	.venv/bin/python -m pytest -m slow $(PYTEST_ARGS)

test-lowest: .venv-lowest/.installed
	.venv-lowest/bin/python -m pytest $(PYTEST_ARGS) $(LOWEST_TESTS)

lint: .venv/.installed-lint check-stubs check-breaking
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy
	.venv/bin/lint-imports
	.venv/bin/buf lint proto

stubs: .venv-stubs/.installed
	$(call generate,proto)

check-stubs: .venv-stubs/.installed
	@rm -rf build/stubs && mkdir -p build/stubs
	@$(call generate,build/stubs)
	@for stub in $$(cd build/stubs && find . -type f); do \
		diff -u proto/$$stub build/stubs/$$stub || { echo "The stubs are stale: run 'make stubs'."; exit 1; }; \
	done

baseline: .venv/.installed-lint
	.venv/bin/buf breaking proto --against $(BASELINE)
	.venv/bin/buf build proto --exclude-source-info --output $(BASELINE)

# The last step shows that the check can fail, on a copy with a renumbered field.
check-breaking: .venv/.installed-lint
	.venv/bin/buf breaking proto --against $(BASELINE)
	@.venv/bin/buf breaking $(BASELINE) --against proto >/dev/null || \
		{ echo "The .proto has additions: run 'make baseline'."; exit 1; }
	@rm -rf build/broken && mkdir -p build/broken/oemde/v1 && cp proto/buf.yaml build/broken
	@sed 's/string session = 1;/string session = 999;/' $(PROTO) >build/broken/oemde/v1/optimizer.proto
	@.venv/bin/buf breaking build/broken --against $(BASELINE) | grep -q 'field "1" with name "session"' || \
		{ echo "buf breaking missed a renumbered field."; exit 1; }

reference: .venv/.installed-test
	.venv/bin/python docs/make_reference.py

# Keeps the pins that still fit. Delete constraints.txt first to move them all to the newest releases.
constraints:
	$(call install,.venv,uv)
	.venv/bin/uv pip compile pyproject.toml --quiet --all-extras --universal --python-version 3.11 \
		--no-annotate --custom-compile-command "make constraints" --output-file constraints.txt

# A pip that can install into another environment saves the seconds that it takes to give this one its own.
DEMO_INSTALL := --no-compile --constraint constraints.txt --editable .
.venv-demo/.installed: pyproject.toml constraints.txt
	@echo "Installing oemde in .venv-demo" >&2
	@if $(PYTHON) -m pip --help 2>/dev/null | grep -q -e '--python '; then \
		$(PYTHON) -m venv --without-pip .venv-demo && \
		$(PYTHON) -m pip --python .venv-demo install --quiet --disable-pip-version-check $(DEMO_INSTALL); \
	else $(call install,.venv-demo,$(DEMO_INSTALL)); fi
	@touch $@

# uv takes seconds where pip takes over a minute. It reads none of pip's settings, so behind a mirror pip takes over.
EXTRA_INSTALL = --constraint constraints.txt --editable ".[$*]"
.venv/.installed-%: pyproject.toml constraints.txt
	$(call install,.venv,--constraint constraints.txt uv)
	.venv/bin/uv pip install --quiet --python .venv $(EXTRA_INSTALL) || { $(call install,.venv,$(EXTRA_INSTALL)); }
	@touch $@

# Our own dependencies are at their minimums and theirs at the newest, as after an install into an old environment.
.venv-lowest/.installed: pyproject.toml Makefile .venv/.installed-test
	rm -rf .venv-lowest
	.venv/bin/uv venv --quiet --python .venv/bin/python .venv-lowest
	.venv/bin/uv pip compile pyproject.toml --quiet --python .venv-lowest --resolution lowest-direct \
		--only-binary :all: $(USER_EXTRAS:%=--extra %) --output-file .venv-lowest/lowest.txt
	.venv/bin/uv pip install --quiet --python .venv-lowest --requirement .venv-lowest/lowest.txt --editable . \
		hypothesis pandas pytest pytest-timeout pytest-xdist pyyaml trustme
	@touch $@

.venv-stubs/.installed: Makefile
	$(call install,.venv-stubs,$(GENERATORS))
	@touch $@
