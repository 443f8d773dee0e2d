# Every target installs what it needs into .venv. PYTHON=... picks the interpreter, and ARGS=...
# passes arguments on: make run ARGS='--listen 127.0.0.1:6000', make test ARGS='-k reverse'.

BIN := .venv/bin
INSTALLED := .venv/installed
RUNTIME := .venv/runtime-installed
TOOLS := .venv/tools-installed

.PHONY: run test test-unit test-slow lint generate demo bench soak soak-work install tools constraints

run: $(RUNTIME)
	@exec $(BIN)/counterfoil-server serve $(ARGS)

test: $(RUNTIME) $(TOOLS)
	$(BIN)/pytest -n 2 -m "not slow" $(ARGS)

# The tests of pure code, which need no server and no database.
test-unit: $(RUNTIME)
	$(BIN)/pytest tests/*/unit $(ARGS)

# The tests that wait for faults, timeouts or a browser. CI runs them after the others.
test-slow: $(RUNTIME) $(TOOLS)
	$(BIN)/pytest -n 2 -m slow $(ARGS)

lint: $(TOOLS)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	scripts/lint-protos
	scripts/stubs --check
	$(BIN)/python scripts/error-tables --check
	$(BIN)/python scripts/built-in-characters --check

# Writes the stubs, the tables of docs/reference/errors.md and the list of Typst's characters again.
generate: $(INSTALLED)
	scripts/stubs
	$(BIN)/python scripts/error-tables
	$(BIN)/python scripts/built-in-characters

demo: $(RUNTIME)
	@$(BIN)/python clients/examples/demo.py $(ARGS)

bench: $(RUNTIME)
	@$(BIN)/python -m tests.bench $(ARGS)

# 200 faults. ARGS='30 --seed 7' makes 30, in another order.
soak: $(RUNTIME) $(TOOLS)
	@$(BIN)/python -m tests.faults $(ARGS)

# 2,000 steps of legal work, and then each kind of damage. ARGS='300 --seed 7' takes 300 others.
soak-work: $(RUNTIME)
	@$(BIN)/python -m tests.soak $(ARGS)

install: $(RUNTIME) $(TOOLS)

# Tries again to install Postgres, the fonts and the tests' tools, as after getting micromamba.
tools: $(INSTALLED)
	@scripts/install-runtime
	@scripts/install-tools

# Pins the newest versions that pyproject.toml allows.
constraints:
	scripts/pin

$(INSTALLED): pyproject.toml constraints.txt
	@scripts/install
	@touch $@

$(RUNTIME): $(INSTALLED) scripts/install-runtime
	@scripts/install-runtime
	@touch $@

$(TOOLS): $(INSTALLED) scripts/install-tools
	@scripts/install-tools
	@touch $@
