PORT ?= 3000
DATA ?= .aegis
STACK ?= aegis

SETUP := infra/scripts/setup.sh
# Naming the workspace keeps features the same for every target, so nothing is compiled twice.
CARGO_FLAGS := --locked --workspace
SUITE := cargo test $(CARGO_FLAGS) --test suite -- --test-threads 4
SECOND_ENGINE := api_keys:: audit_log:: correct_sign_ins_at_once failed_sign_ins_are_limited format:: races:: sealing:: sessions:: tokens:: users::

export PATH := $(CURDIR)/.tools/lambda/bin:$(PATH):$(HOME)/.cargo/bin
export SAM_CLI_TELEMETRY := 0

.NOTPARALLEL:
.PHONY: run build openapi events watch package deploy smoke dist image bench test lint test-rust test-node test-deploy test-tools

run:
	@$(SETUP) build
	cargo build $(CARGO_FLAGS) --bin aegis
	@set -a; [ ! -f .env ] || . ./.env; exec target/debug/aegis dev --port $(PORT) --data $(DATA)

build:
	@$(SETUP) build
	cargo build $(CARGO_FLAGS) --bin aegis --bin rotate

openapi: build
	target/debug/aegis openapi > docs/openapi.json

events:
	AEGIS_WRITE_EVENTS=1 $(SUITE) catalogue_of_events

watch: build
	@$(SETUP) package
	@set -a; [ ! -f .env ] || . ./.env; exec infra/scripts/watch.sh $(PORT)

package:
	@$(SETUP) build package
	infra/scripts/package.sh

# The parameters may hold a secret, so the command is not shown.
deploy: package
	@$(SETUP) deploy
	@infra/scripts/deploy.sh $(STACK) $(PARAMETERS) -- $(ARGS)

smoke: package
	@$(SETUP) deploy smoke
	@PYTHONPATH=infra exec .tools/smoke/bin/python -m smoke $(ARGS)

dist: package
	infra/scripts/dist.sh

image: dist
	@$(SETUP) image
	infra/scripts/image.sh

bench: dist
	@$(SETUP) bench
	cargo lambda build --locked --profile authorizer --package aegis-baseline --lambda-dir target/command
	node tests/bench/run.js $(ARGS)

test: test-rust test-node test-deploy

test-tools:
	@$(SETUP) build test

lint: test-tools
	cargo fmt --check
	cargo clippy $(CARGO_FLAGS) --all-targets -- -D warnings
	tests/node_modules/.bin/eslint --config tests/eslint.config.js --max-warnings 0 .
	tests/node_modules/.bin/tsc --project tests
	tests/node_modules/.bin/tsc --project infra/examples/cdk
	.tools/test/bin/ruff check --config tests/ruff.toml tests/deploy infra/smoke infra/cognito infra/examples/hooks
	.tools/test/bin/mypy --config-file tests/mypy.ini infra/smoke infra/cognito infra/examples/hooks
	shellcheck --external-sources .ci/run infra/scripts/*.sh

test-rust: test-tools build
	$(SUITE)
	infra/scripts/with-dynamodb-local.sh $(SUITE) $(SECOND_ENGINE)

test-node: test-tools build
	node --test --test-concurrency 2 --test-reporter spec $$(find tests -name node_modules -prune -o -name '*.test.js' -print)

test-deploy: test-tools build package
	@$(SETUP) deploy image
	infra/scripts/image.sh $$(infra/scripts/dist.sh target/debug/aegis target/test-dist)
	AEGIS_DIST_DIR=target/test-dist .tools/test/bin/pytest tests/deploy
