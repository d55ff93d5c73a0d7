PYTHON ?= python3
BIN := .venv/bin
PIP := pip install --quiet --disable-pip-version-check
# Three processes keep two cores busy, since many tests wait for a server.
# Reordered, the files with few tests would come last. Those are the slow ones, and one core would idle.
SIDE_BY_SIDE := -n 3 --dist loadfile --no-loadscope-reorder

.PHONY: demo compiled test test-fast test-lowest lint docs bench scale paper evidence lock

demo: .venv/ready
	$(BIN)/sslr run data/nhanes.yaml --home .sslr

# The tests start hundreds of processes. Where Python may write no bytecode, each would compile the source again.
# Tests that start together would each compile the solvers, too.
compiled: .venv/ready
	$(BIN)/python -m compileall -q flows tasks schemas sslr
	$(BIN)/python -c 'from tasks.cluster.compiling import compile_solvers; compile_solvers()'

test: compiled
	$(BIN)/pytest $(SIDE_BY_SIDE)

test-fast: compiled
	$(BIN)/pytest $(SIDE_BY_SIDE) -m "not slow"

# Needs uv.
test-lowest:
	uv venv --quiet --clear --seed --python $(PYTHON) .venv-lowest
	uv pip compile --quiet --resolution lowest-direct --python .venv-lowest --extra excel --extra stats --extra postgres --extra mysql --extra s3 pyproject.toml -o .venv-lowest/lowest.txt
	uv pip install --quiet --python .venv-lowest --requirement .venv-lowest/lowest.txt --editable '.[dev]'
	.venv-lowest/bin/pytest $(SIDE_BY_SIDE)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/ready
	$(BIN)/mkdocs build --strict
	@echo "To read and search it at http://127.0.0.1:8000, run: $(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site"

bench: .venv/ready .venv-peers/ready
	$(BIN)/python -m benchmarks.speed $(ONLY)

scale: .venv/ready
	$(BIN)/python -m benchmarks.scale $(ONLY)

paper: .venv/ready
	$(BIN)/python -m benchmarks.paper_tables

evidence: .venv/ready
	$(BIN)/python -m benchmarks.evidence $(ONLY)

# pip would compile on one core, and the libraries' own tests too. A file for another Python may fail to compile.
.venv/ready: requirements.lock pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "sslr needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
	$(BIN)/$(PIP) --no-deps --no-compile --requirement requirements.lock
	$(BIN)/python -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib || true
	$(BIN)/$(PIP) --no-deps --no-build-isolation --editable .
	touch $@

.venv-peers/ready: benchmarks/peers.lock
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/$(PIP) --no-deps --requirement benchmarks/peers.lock
	touch $@

# Needs uv. The lock files hold names and versions only.
lock:
	uv pip compile --quiet --no-header --no-annotate --universal --python-version 3.11 --extra dev pyproject.toml -o requirements.lock
	uv pip compile --quiet --no-header --no-annotate --python-version 3.11 benchmarks/peers.in -o benchmarks/peers.lock
