# Every target installs what it needs into .venv. PYTHON=... picks the interpreter, and ARGS=...
# passes arguments on: make run ARGS='--listen 127.0.0.1:6000', make test ARGS='-k reverse'.

BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: run test test-unit test-slow lint generate demo bench soak soak-work install constraints

run: $(INSTALLED)
	@exec $(BIN)/counterfoil-server serve $(ARGS)

test: $(INSTALLED)
	$(BIN)/pytest -n 2 -m "not slow" $(ARGS)

# The tests of pure code, which need no server and no database.
test-unit: $(INSTALLED)
	$(BIN)/pytest tests/*/unit $(ARGS)

# The tests that wait for faults, timeouts or a browser. CI runs them after the others.
test-slow: $(INSTALLED)
	$(BIN)/pytest -n 2 -m slow $(ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint
	scripts/stubs --check
	$(BIN)/python scripts/error-tables --check

# Writes the stubs and the tables of docs/reference/errors.md again.
generate: $(INSTALLED)
	scripts/stubs
	$(BIN)/python scripts/error-tables

demo: $(INSTALLED)
	@$(BIN)/python clients/examples/demo.py $(ARGS)

bench: $(INSTALLED)
	@$(BIN)/python -m tests.bench $(ARGS)

# 200 faults. ARGS='30 --seed 7' makes 30, in another order.
soak: $(INSTALLED)
	@$(BIN)/python -m tests.faults $(ARGS)

# 2,000 steps of legal work, and then each kind of damage. ARGS='300 --seed 7' takes 300 others.
soak-work: $(INSTALLED)
	@$(BIN)/python -m tests.soak $(ARGS)

install: $(INSTALLED)

# Pins the newest versions that pyproject.toml allows.
constraints:
	scripts/pin

$(INSTALLED): pyproject.toml constraints.txt
	@scripts/install
	@touch $@
