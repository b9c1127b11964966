name: push

on:
  push:
  pull_request:

permissions:
  contents: read

concurrency:
  group: push-${{ github.ref }}
  cancel-in-progress: true

jobs:
  native:
    name: ${{ matrix.runner }}, ${{ matrix.backend }}
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
        backend: [rseq, signal]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    env:
      MCACHE_RECLAIM: ${{ matrix.backend }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: ci/get-rust
      - run: .ci/run test verify stress
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: reports-${{ matrix.runner }}-${{ matrix.backend }}
          path: target/reports

  checks:
    name: ${{ matrix.runner }}, ${{ matrix.steps }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - runner: ubuntu-24.04
            steps: lint lint-scripts unsupported-target bench browser
          - runner: ubuntu-24.04
            steps: c-example released binary package
          - runner: ubuntu-24.04-arm
            steps: lint c-example released binary arm64
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: ci/get-rust
      - run: .ci/run $STEPS
        env:
          STEPS: ${{ matrix.steps }}
