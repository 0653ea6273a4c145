# Other targets: `make cross TARGET=…` builds the libraries, and `make test-cross` runs the C suites.

.PHONY: cross test-cross

cross:
	+@packaging/cross/make '$(TARGET)' cross-libraries

test-cross:
	+@packaging/cross/make '$(TARGET)' cross-suites
