# Every task of a developer. `make help` lists them.

GO      ?= go
PREFIX  ?= /usr/local
DESTDIR ?=
VERSION := $(shell sed -n 's/^const Version = "\(.*\)"/\1/p' internal/release/release.go)

export CGO_ENABLED := 0

.PHONY: build demo test lab-test bench lint clean help

build: ## Build bin/huddle
	$(GO) build -o bin/huddle ./cmd/huddle

demo: build ## Watch a pretend cluster huddle; pass flags as ARGS="--dry-run"
	@bin/huddle demo $(ARGS)

test: ## Run the tests that need only Go
	$(GO) test ./...

lab-test: ## As root: run the tests on real libvirt, etcd, systemd and Chromium
	$(GO) test -v -p 1 -count 1 -timeout 45m -tags lab -run '^TestLab' ./...

bench: ## As root: run the benchmarks
	$(GO) test -p 1 -timeout 90m -tags lab -run '^$$' -bench . -benchtime 1x ./...

lint: ## Run golangci-lint and go vet, tests included
	golangci-lint run --allow-serial-runners ./...
	$(GO) vet -tags lab ./...

clean: ## Remove what was built
	rm -rf bin dist

help: ## List these tasks
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile
