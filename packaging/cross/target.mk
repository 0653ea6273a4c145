# What packaging/cross/make adds to the Makefile, in a tree whose build/ is the target's.

CROSS_LIBRARIES := build/lib/libmylib.a $(if $(HAS_SHARED),build/lib/libmylib.so) \
	$(if $(HAS_PRELOAD),build/lib/libmylib_preload.so $(PTHREAD_FILES))
CROSS_LINKS := $(if $(HAS_SHARED),shared) static $(if $(HAS_PRELOAD),preload pthread)
LINKS ?= $(CROSS_LINKS)
ifneq ($(filter-out $(CROSS_LINKS),$(LINKS)),)
$(error LINKS is "$(LINKS)", but $(TARGET) has only: $(strip $(CROSS_LINKS)))
endif
CROSS_PROGRAMS := core-plugin.so $(if $(filter preload,$(LINKS)),preload/differential) \
	$(if $(filter pthread,$(LINKS)),differential-static) \
	$(foreach link,$(filter-out preload pthread,$(LINKS)),$(addsuffix -$(link),core core-sandboxed classic lockfree check))

.PHONY: cross-libraries cross-suites

cross-libraries: $(CROSS_LIBRARIES) $(TOOLCHAIN_FILES)
	@echo "build/$(TARGET)/lib has $(notdir $(CROSS_LIBRARIES))"

cross-suites: cross-libraries $(if $(TESTS),,$(if $(filter aarch64%,$(TARGET)),test-linkers)) $(addprefix build/c_tests/,$(CROSS_PROGRAMS))
	@packaging/cross/suites $(LINKS) -- $(TESTS)

build/c_tests/classic-shared: build/c_tests/classic
	@ln -sf classic $@

# This one has the C library linked in too.
build/c_tests/classic-static: c_tests/classic/test_classic.c $(HARNESS) build/lib/libmylib.a
	@$(CC) $(TEST_CFLAGS) -static $< $(HARNESS) $(LINK_STATIC) -o $@

build/c_tests/differential-static: $(PRELOAD_OBJECTS) $(HARNESS) $(PTHREAD_FILES)
	@$(CXX) -static -pthread $(PRELOAD_OBJECTS) $(HARNESS) -Lbuild/lib -lmylib_pthread -o $@
