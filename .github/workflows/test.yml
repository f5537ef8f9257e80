# The tests that need no hardware, on each system. .ci/run has the rest, and needs Debian.
name: test

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

env:
  RUST_BACKTRACE: 1

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - run: rustup toolchain install stable --profile minimal --component clippy
      - run: rustup default stable
      - run: cargo test --locked --all-features --no-fail-fast
      - run: cargo run --locked --example loopback
      - run: cargo run --locked --example list
      # The suite for a loopback plug, which anyone with an adapter can then run.
      - run: cargo run --locked -p hw-tests --bin hw-tests -- adapters --help
      - run: cargo clippy --locked --all-targets --all-features -- -D warnings
