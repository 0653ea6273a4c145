# Shell completions, which the command writes from its own definition.

all: $(addprefix build/share/,bash-completion/completions/mylib zsh/site-functions/_mylib fish/vendor_completions.d/mylib.fish)

complete = mkdir -p $(@D) && $< completions $(1) >$@

build/share/bash-completion/completions/mylib: build/bin/mylib
	@$(call complete,bash)

build/share/zsh/site-functions/_mylib: build/bin/mylib
	@$(call complete,zsh)

build/share/fish/vendor_completions.d/mylib.fish: build/bin/mylib
	@$(call complete,fish)

.PHONY: test-completions
test: test-completions

test-completions: all
	packaging/tests/completions
