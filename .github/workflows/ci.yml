# Runs .ci/run on x86-64 and on AArch64, and keeps a benchmark from each.
name: CI

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    name: ${{ matrix.architecture }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { architecture: x86-64, runner: ubuntu-24.04 }
          - { architecture: aarch64, runner: ubuntu-24.04-arm }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    container:
      # .ci/run installs Debian's packages. A newer Rust would bring new lints, so it is pinned.
      image: rust:1.95-bookworm
      # The tests leave orphans to be reaped, attach to processes, take real-time priorities,
      # lock memory, and make system calls that Docker's own filter refuses.
      options: --init --cap-add SYS_PTRACE --cap-add SYS_NICE --cap-add IPC_LOCK --security-opt seccomp=unconfined
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - name: Prepare
        run: |
          git config --global --add safe.directory "$GITHUB_WORKSPACE"
          rustup component add clippy rustfmt
      - name: Test
        run: .ci/run
      - name: Measure
        # The figures are wanted even from a machine on which a test fails.
        if: ${{ !cancelled() }}
        run: |
          make
          build/bin/mylib bench --format json >build/bench.json
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: bench-${{ matrix.architecture }}
          path: build/bench.json
