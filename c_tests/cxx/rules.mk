.PHONY: test-cxx
test: test-cxx

test-cxx: all $(HARNESS)
	c_tests/cxx/run $(TESTS)
