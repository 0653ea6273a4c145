# `make calibrate` measures the simulator's costs on this machine, and checks it against real runs.

.PHONY: calibrate

calibrate: build/calibration/costs build/bench/bench build/bin/mylib
	crates/simulator/calibration/check.py $^

# So that it cannot rot.
test: build/calibration/costs

build/calibration/costs: crates/simulator/calibration/costs.c
	@mkdir -p $(@D)
	$(CC) -O2 $(CFLAGS) $(STRICT) -pthread $< -o $@
