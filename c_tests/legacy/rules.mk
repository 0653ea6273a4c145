# Programs in the textbook's style, built unedited with `mylib cc` and with <mylib/legacy.h>.

.PHONY: test-legacy
test: test-legacy

# The two suites spend their time in the compiler, one process at a time, so they run side by side.
test-legacy: all
	@c_tests/legacy/forms.sh & c_tests/legacy/builds.sh; builds=$$?; wait $$! && exit $$builds
