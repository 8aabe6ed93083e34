name: Tests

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
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.resolution }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", resolution: lowest-direct }
          - { os: ubuntu-latest, python: "3.12", resolution: highest }
          - { os: ubuntu-latest, python: "3.13", resolution: highest }
          - { os: ubuntu-latest, python: "3.14", resolution: highest }
          - { os: windows-latest, python: "3.11", resolution: lowest-direct }
          - { os: windows-latest, python: "3.14", resolution: highest }
          - { os: macos-latest, python: "3.11", resolution: lowest-direct }
          - { os: macos-latest, python: "3.14", resolution: highest }
    defaults:
      run:
        shell: bash
    env:
      RESOLUTION: ${{ matrix.resolution }}
      UV_SYSTEM_PYTHON: "1"
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - name: Install from wheels alone
        run: |
          python -m pip install uv
          uv pip install --only-binary :all: --resolution "$RESOLUTION" -r pyproject.toml --extra test
          uv pip install --no-deps .
      - name: Run the demo
        working-directory: ${{ runner.temp }}
        run: hyperspy-bethe demo
      - name: Run the tests
        run: pytest -n auto

  lint:
    runs-on: ubuntu-latest
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python -m pip install ".[dev]"
      - run: ruff check . && ruff format --check . && mypy && lint-imports
      - run: sphinx-build -q -W docs docs/_build
