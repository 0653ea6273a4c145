# `make report REPORT_DIR=DIR REPORT_ARGS=--quick` measures this machine and draws the plots.

REPORT_DIR ?= build/report
REPORT_ARGS ?=

.PHONY: report

report: all build/bench/bench
	$(CARGO) run --locked -p mylib-report -- --out '$(REPORT_DIR)' $(REPORT_ARGS)

# Measures all that the manual's tables and plots show, and writes them. Its sentences are left to you.
.PHONY: manual-figures test-manual-figures
manual-figures: all build/bench/bench
	$(MAKE) report REPORT_DIR=docs/plots
	build/bench/bench programs --rounds 7 --peers glibc --csv docs/plots/programs.csv
	build/bin/mylib simulate --costs quick --cores 2,16,64,192 --threads-per-core 1,4 --ms 20 --format csv \
		>docs/plots/scaling-quick.csv
	docs/plots/tables.py

test: test-manual-figures
test-manual-figures:
	@if command -v python3 >/dev/null; then docs/plots/tables.py --check; \
		else echo "skipped: the manual's figures (no python3)"; fi
