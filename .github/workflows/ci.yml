name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    # The guests are Debian 12's, and the tests make namespaces and load programs.
    container:
      image: rust:1.95-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
        with:
          # The tests build earlier releases from the history.
          fetch-depth: 0
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cache/ecnctl
            /usr/local/cargo/registry
            target/releases
            target/tools/usr/bin/cargo-deny
          key: ${{ hashFiles('Cargo.lock', 'tests/releases.txt', 'xtask/src/setup/tools.rs', 'loader/toolchain.rs') }}
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: rustup component add clippy rustfmt
      - run: .ci/run
