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
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - name: Give the host's name a loopback address, for the private SLURM
        run: sudo sed -i "1i 127.0.0.1 $(hostname)" /etc/hosts
      - name: Run everything, as root for the test hosts
        run: sudo env "PATH=$PATH" .ci/run
