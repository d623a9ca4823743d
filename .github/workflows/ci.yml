name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    # The wheels need the C library of the system that builds them, or a newer one. So we build on an old system.
    runs-on: ubuntu-22.04
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13"]
    env:
      COVSIS_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
      COVSIS_REVISION: ${{ github.sha }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # `make dist` clones the checkout.
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/run
      - run: make test-long
      - run: make check-install ARGS=wheel
      - if: github.ref_type == 'tag'
        run: make dist
      - if: github.ref_type == 'tag'
        uses: actions/upload-artifact@v4
        with:
          name: dist-${{ matrix.python }}
          path: dist/
