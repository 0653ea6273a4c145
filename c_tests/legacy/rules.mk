# Programs in the textbook's style, built unedited with `mylib cc` and with <mylib/legacy.h>.

.PHONY: test-legacy
test: test-legacy

# The suites spend their time in the compiler, so they run side by side.
test-legacy: all
	@(c_tests/legacy/forms.sh; forms=$$?; c_tests/legacy/messages.sh && exit $$forms) & \
	  status=0; for suite in builds.sh tools.sh generated/compare.py; do c_tests/legacy/$$suite || status=1; done; \
	  wait $$! && exit $$status
