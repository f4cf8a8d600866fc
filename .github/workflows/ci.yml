# The jobs of .ci/all side by side, and some that it cannot run. docs/testing.md describes them.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  CARGO_INCREMENTAL: 0
  # Fixed, so that a new release's lints do not fail an unrelated change.
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  linux:
    name: ${{ matrix.job }}
    runs-on: ubuntu-latest
    timeout-minutes: 30
    continue-on-error: ${{ matrix.job == 'miri' }}
    strategy:
      fail-fast: false
      matrix:
        job:
          - lint
          - msrv
          - test
          - examples
          - debug
          - builds
          - stall
          - core
          - minimal
          - loom
          - check
          - bench
          - no-cas2
          - sanitize address
          - sanitize address-debug
          - sanitize thread
          - cross aarch64
          - cross i686
          - wine
          - disks
          - drop-in
          - platforms
          - package
          - miri
    steps:
      - uses: actions/checkout@v4
        with:
          # `package` clones the checkout, and `disks` builds an old commit, so it must not be shallow.
          fetch-depth: 0
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --no-self-update --component clippy,rustfmt,rust-src
      - run: .ci/${{ matrix.job }}

  native:
    name: test on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    env:
      RUSTUP_TOOLCHAIN: stable
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --no-self-update --profile minimal --component clippy
      - run: .ci/test && .ci/stall
        shell: bash
