name: tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        # Intel Macs have an older numba, and they and Python 3.14 another reader of CZI.
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.14"]
        include:
          - os: macos-15-intel
            python: "3.13"
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - name: Install ImageJ
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y libij-java
      - name: Install PyTorch's build for the processor, in place of the large one for CUDA
        if: runner.os == 'Linux'
        run: ./run uv pip install --python .venv --torch-backend cpu torch==2.13.0
      - name: The README's commands, and all checks
        if: runner.os != 'Windows'
        run: |
          ./run restore sample_data/stack.tif --bead-channel 2 -o restored.tif
          .ci/run
      - name: The README's first command on Windows
        if: runner.os == 'Windows'
        run: .\run.cmd restore sample_data\stack.tif --bead-channel 2 -o restored.tif
      - name: The tests on Windows
        if: runner.os == 'Windows'
        run: .\run.cmd pytest
