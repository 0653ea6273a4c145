# `make report REPORT_DIR=DIR REPORT_ARGS=--quick` measures this machine and draws the plots.

REPORT_DIR ?= build/report
REPORT_ARGS ?=

.PHONY: report

report: all build/bench/bench
	$(CARGO) run --locked -p mylib-report -- --out '$(REPORT_DIR)' $(REPORT_ARGS)
