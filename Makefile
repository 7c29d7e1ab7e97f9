# Every task of a developer. `make help` lists them.

GO      ?= go
TSC     ?= npx --yes --package typescript@5.9.3 tsc
PREFIX  ?= /usr/local
DESTDIR ?=
VERSION := $(shell sed -n 's/^const Version = "\(.*\)"/\1/p' internal/release/release.go)

# What `make package` builds, and with what.
DIST          ?= dist
ARCHES        ?= amd64 arm64
FORMATS       ?= deb rpm
RELEASE_FLAGS ?= -trimpath -ldflags='-s -w'
NFPM          ?= $(or $(shell command -v nfpm),$(GO) run github.com/goreleaser/nfpm/v2/cmd/nfpm@v2.48.0)

ROOT  = $(DESTDIR)$(PREFIX)
STAGE = $(abspath $(DIST))/stage

export CGO_ENABLED := 0

.PHONY: build demo test lab-test bench lint package install install-data uninstall clean help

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

lint: ## Run golangci-lint and go vet, tests included, and check the page's types
	golangci-lint run --allow-serial-runners ./...
	$(GO) vet -tags lab ./...
	$(TSC) --project internal/web/jsconfig.json

package: ## Build a .deb and an .rpm for amd64 and arm64 in dist/
	rm -rf "$(STAGE)"
	$(MAKE) install-data DESTDIR="$(STAGE)" PREFIX=/usr
	cp packaging/nfpm.yaml packaging/*.sh "$(STAGE)"
	set -e; for arch in $(ARCHES); do \
		GOOS=linux GOARCH=$$arch $(GO) build $(RELEASE_FLAGS) -o "$(STAGE)/huddle-$$arch" ./cmd/huddle; \
		for format in $(FORMATS); do \
			(cd "$(STAGE)" && ARCH=$$arch VERSION=$(VERSION) $(NFPM) package --packager $$format --target ..); \
		done; \
	done
	rm -rf "$(STAGE)"

install: install-data ## Install under PREFIX (/usr/local), inside DESTDIR if that is set
	install -D -m 755 bin/huddle "$(ROOT)/bin/huddle"
	@echo "Next, as root: systemd-sysusers && systemctl daemon-reload && huddle init"

# All but the binary, of which packages need one for each architecture.
install-data: build
	umask 022 && mkdir -p "$(ROOT)" && cd "$(ROOT)" && mkdir -p lib/systemd/system lib/sysusers.d share/man/man1 \
		share/bash-completion/completions share/zsh/site-functions share/fish/vendor_completions.d share/doc/huddle/examples
	umask 022 && for unit in huddle-agent.service huddle-brain.service; do \
		sed 's|/usr/bin/huddle|$(PREFIX)/bin/huddle|' systemd/$$unit > "$(ROOT)/lib/systemd/system/$$unit" || exit; \
	done
	install -m 644 systemd/huddle.sysusers "$(ROOT)/lib/sysusers.d/huddle.conf"
	install -m 644 configs/*.toml configs/*.yml configs/*.json "$(ROOT)/share/doc/huddle/examples"
	umask 022 && cp -R $(wildcard README.md docs) "$(ROOT)/share/doc/huddle"
	sed -i 's|(\.\./configs/|(../examples/|g' "$(ROOT)"/share/doc/huddle/docs/*.md
	umask 022 && bin/huddle manual "$(ROOT)/share/man/man1" && gzip -9nf "$(ROOT)"/share/man/man1/huddle*.1
	umask 022 && bin/huddle completion bash > "$(ROOT)/share/bash-completion/completions/huddle"
	umask 022 && bin/huddle completion zsh > "$(ROOT)/share/zsh/site-functions/_huddle"
	umask 022 && bin/huddle completion fish > "$(ROOT)/share/fish/vendor_completions.d/huddle.fish"

uninstall: ## Remove what install wrote; configs, keys and state stay
	[ ! -d "$(ROOT)" ] || (cd "$(ROOT)" && rm -rf bin/huddle lib/systemd/system/huddle-agent.service \
		lib/systemd/system/huddle-brain.service lib/sysusers.d/huddle.conf share/doc/huddle \
		share/man/man1/huddle.1.gz share/man/man1/huddle-*.1.gz share/bash-completion/completions/huddle \
		share/zsh/site-functions/_huddle share/fish/vendor_completions.d/huddle.fish)

clean: ## Remove what was built
	rm -rf bin dist

help: ## List these tasks
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-10s %s\n", $$1, $$2 }' Makefile
