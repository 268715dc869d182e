# make demo      set up, build, mount the samples and show them
# make test      set up, and run the tests
# make bench     set up, and run the benchmark; BENCH='--help' shows how to choose jobs
# make samples   write the archives in samples/ again
# make install   with PREFIX and DESTDIR; also uninstall, and deb

PREFIX ?= /usr/local
CARGO ?= cargo
CARGO_TARGET_DIR ?= target
# The program to install, if not the one that this builds.
PROGRAM ?= $(RELEASE)/dumpfs

RELEASE = $(CARGO_TARGET_DIR)/release
ROOT = $(DESTDIR)$(PREFIX)
MANUALS = $(notdir $(wildcard man/*.[1-8]))
# bash and fish look for a file with the name of the command.
COMPLETIONS = bash:bash-completion/completions/dumpfs \
	zsh:zsh/$(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)/_dumpfs \
	fish:fish/vendor_completions.d/dumpfs.fish \
	bash:bash-completion/completions/mount.dumpfs \
	fish:fish/vendor_completions.d/mount.dumpfs.fish

# mount(8) looks for its helpers only in /sbin. An install under a private prefix stays out of it,
# unless it is only staged.
HELPERDIR ?= $(if $(DESTDIR)$(filter /usr /usr/% /opt /opt/%,$(PREFIX)),$(realpath /sbin))
# Debian keeps sbin out of a user's path.
HELPERS = $(sort $(PREFIX)/bin $(PREFIX)/sbin $(HELPERDIR))

BUILD_PACKAGES = gcc libc6-dev fuse3
TEST_PACKAGES = $(BUILD_PACKAGES) python3 acl attr bzip2 dump e2fsprogs hercules mount ncompress rsync util-linux \
	xz-utils zstd lz4 lzip lzop pigz tabix fish zsh \
	exfat-fuse exfatprogs libarchive-tools \
	amanda-server gddrescue gpg gpg-agent libencode-locale-perl python3 zip \
	nginx-light openssh-client openssh-server openssl samba samba-vfs-modules smbclient \
	qemu-system-x86 qemu-block-extra tgt busybox-static cpio kmod mt-st \
	awscli faketime tinyproxy-bin
BENCH_PACKAGES = $(BUILD_PACKAGES) archivemount dump e2fsprogs mount rsync squashfs-tools squashfuse \
	strace time util-linux-extra bzip2 lbzip2 libfuse2 pigz python3-venv xfsdump xfsprogs xz-utils zstd
# The peers that come from PyPI, and where they are installed.
BENCH_PYTHON = ratarmount rapidgzip indexed_bzip2
VENV = $(abspath $(CARGO_TARGET_DIR))/bench-venv

# Has cargo build as the user, and run what it built as root.
AS_ROOT = --config 'target."cfg(unix)".runner = "$(if $(filter 0,$(shell id -u)),env,sudo) $(1)"'

# Programs that the tests need and Debian lacks.
TOOLS = $(abspath $(CARGO_TARGET_DIR))/tools

# Debian keeps dump, losetup, mkfs, nginx and sshd out of a user's path.
export PATH := $(PATH):/usr/sbin:/sbin:$(TOOLS)/bin

.PHONY: build deps demo test bench samples install uninstall deb

build: $(RELEASE)/dumpfs $(RELEASE)/mount.dumpfs

# A rule for the file, so that `sudo make install` needs no cargo after `make`.
$(RELEASE)/dumpfs: Cargo.toml Cargo.lock $(shell find src -type f)
	$(CARGO) build --release --locked
	touch '$@'

# Cargo can't give a program a name with a dot in it.
$(RELEASE)/mount.dumpfs: | $(RELEASE)/dumpfs
	ln -sf dumpfs '$@'

deps:
	scripts/need-packages $(TEST_PACKAGES)
	command -v s3s-fs >/dev/null || \
		$(CARGO) install --locked --debug --root '$(TOOLS)' --features binary s3s-fs@0.12.0

demo:
	scripts/need-packages $(BUILD_PACKAGES) attr
	$(MAKE) --no-print-directory build
	scripts/demo '$(RELEASE)'

test: deps
	$(CARGO) test --locked

bench:
	scripts/need-packages $(BENCH_PACKAGES)
	test -x '$(VENV)/bin/ratarmount' || { python3 -m venv '$(VENV)' && '$(VENV)/bin/pip' install -q $(BENCH_PYTHON); }
	$(CARGO) bench --locked $(call AS_ROOT,env PATH=$(VENV)/bin:$(PATH)) --bench peers -- $(BENCH)

# dump records the host's name, so the test sets one in a name space of its own.
samples: deps
	$(CARGO) test --locked $(call AS_ROOT,unshare --uts) --test mount-tests -- --ignored samples::remake

install: $(PROGRAM)
	install -D -m 755 '$(PROGRAM)' '$(ROOT)/bin/dumpfs'
	set -e; umask 022; for folder in $(HELPERS); do \
		mkdir -p "$(DESTDIR)$$folder"; \
		rm -f "$(DESTDIR)$$folder/mount.dumpfs"; \
		ln -sr '$(ROOT)/bin/dumpfs' "$(DESTDIR)$$folder/mount.dumpfs"; \
	done
	set -e; for page in $(MANUALS); do \
		install -D -m 644 "man/$$page" "$(ROOT)/share/man/man$${page##*.}/$$page"; \
	done
	set -e; umask 022; for pair in $(COMPLETIONS); do \
		file="$(ROOT)/share/$${pair#*:}"; \
		mkdir -p "$${file%/*}"; \
		'$(PROGRAM)' completions "$${pair%%:*}" >"$$file"; \
	done
	@$(if $(HELPERDIR),,echo 'For mount -t dumpfs, link /sbin/mount.dumpfs to $(PREFIX)/bin/dumpfs.')

# The helper in /sbin may be that of another install.
uninstall:
	for link in $(foreach folder,$(HELPERS),'$(DESTDIR)$(folder)/mount.dumpfs'); do \
		[ "$$(realpath -m "$$link")" != "$$(realpath -m '$(ROOT)/bin/dumpfs')" ] || rm -f "$$link"; \
	done
	rm -f '$(ROOT)/bin/dumpfs'
	for page in $(MANUALS); do rm -f "$(ROOT)/share/man/man$${page##*.}/$$page"; done
	for pair in $(COMPLETIONS); do rm -f "$(ROOT)/share/$${pair#*:}"; done

deb: $(PROGRAM)
	scripts/build-deb '$(PROGRAM)' '$(CARGO_TARGET_DIR)/debian'
