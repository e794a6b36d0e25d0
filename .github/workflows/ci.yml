name: CI

on:
  push:
  pull_request:
  # We lean on the internals of bilby and bilby_pipe, so a release of theirs can break us with no commit of ours.
  schedule:
    - cron: "17 5 * * 1"

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run
