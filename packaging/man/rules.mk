# The man pages: section 1 from the command's help, section 3 from the header's comments.

all: build/share/man/man1/mylib.1 build/share/man/man3/mylib.3

build/share/man/man1/mylib.1: build/bin/mylib
	@rm -rf $(@D) && $< man $(@D)

build/share/man/man3/mylib.3: include/mylib.h packaging/man/from-header.awk Cargo.toml
	@rm -rf $(@D) && mkdir -p $(@D)
	@cd $(@D) && awk -v version=$(VERSION) -f "$(CURDIR)/packaging/man/from-header.awk" "$(CURDIR)/$<"
