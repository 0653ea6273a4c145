# Programs in the textbook's style, built unedited with `mylib cc` and with <mylib/legacy.h>.

.PHONY: test-legacy
test: test-legacy

# The suites spend their time in the compiler, so they run side by side.
test-legacy: all
	@c_tests/legacy/forms.sh & c_tests/legacy/builds.sh; builds=$$?; c_tests/legacy/tools.sh; tools=$$?; \
	  wait $$! && exit $$((builds || tools))
