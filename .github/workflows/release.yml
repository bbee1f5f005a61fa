name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    # The binaries hold this image's C library. The tests make namespaces and load programs.
    container:
      image: rust:1.95-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - run: cargo xtask package --all
      - name: The tag is the version
        run: test -f "target/dist/ecnctl-${GITHUB_REF_NAME#v}-x86_64.tar.gz"
      # The tests lay overlays in their scratch folders, which the container's own overlay cannot hold.
      - run: mount -t tmpfs tmpfs /tmp && ECNCTL_STRICT=1 cargo xtask test 'packages::'
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: target/dist

  publish:
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag ./*
        env:
          GH_REPO: ${{ github.repository }}
          GH_TOKEN: ${{ github.token }}
