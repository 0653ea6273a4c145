# ThreadSanitizer, Helgrind and DRD on the ordinary library. DETECTORS=NAME picks among them.

.PHONY: test-detectors
test: test-detectors

test-detectors: $(HARNESS) build/lib/libmylib.so build/lib/libmylib.a
	CC='$(CC)' TESTS='$(TESTS)' c_tests/detectors/run $(DETECTORS)
