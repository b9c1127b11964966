name: nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  shard:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
        backend: [rseq, signal]
        shard: [1, 2]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 300
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: ci/get-rust
      - run: ci/nightly shard "$SHARD/2"
        env:
          SHARD: ${{ matrix.shard }}
          MCACHE_RECLAIM: ${{ matrix.backend }}
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: part-${{ matrix.runner }}-${{ matrix.backend }}-${{ matrix.shard }}
          path: target/reports/nightly

  power:
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: ci/get-rust
      - run: ci/nightly power
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: part-${{ matrix.runner }}-power
          path: target/reports/nightly

  merge:
    needs: [shard, power]
    if: ${{ !cancelled() }}
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: ci/get-rust
      - uses: actions/download-artifact@v7
        with:
          pattern: part-*
          merge-multiple: true
          path: target/reports/nightly
      # Two reports from each of the ten jobs above.
      - run: ci/nightly merge 20
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: nightly-report
          path: target/reports/nightly.*

  cargo-mutants:
    strategy:
      fail-fast: false
      matrix:
        shard: [0, 1, 2, 3, 4, 5, 6, 7]
    runs-on: ubuntu-24.04
    timeout-minutes: 350
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: ci/get-rust
      - run: ci/cargo-mutants 150 "$GITHUB_RUN_ID-$SHARD"
        env:
          SHARD: ${{ matrix.shard }}
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }}
        with:
          name: cargo-mutants-${{ matrix.shard }}
          path: target/reports/cargo-mutants
