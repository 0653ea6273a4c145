.PHONY: test-header-dialects
test: test-header-dialects

test-header-dialects: build/lib/libmylib.so
	c_tests/header/run
