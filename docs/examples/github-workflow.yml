# Fails a pull request that makes the monitoring worse than it is on the base branch.
# The repository holds configs/, policy.yaml and demands.csv. No router is contacted.
name: Monitoring gate
on: pull_request
permissions:
  contents: read
jobs:
  audit:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 2
      - uses: actions/setup-python@v6
        with:
          python-version: "3.14"
      - name: Install
        # requirements.txt names nornir_monplace.
        run: pip install -r requirements.txt
      - name: Audit the base branch
        # HEAD is the merge commit, and its first parent is the base branch.
        # Exit code 1 is a failed audit, which is a valid baseline.
        run: |
          mkdir base && git archive HEAD^1 | tar -x -C base
          monplace gather --configs base/configs -o base.json
          monplace audit base.json --policy base/policy.yaml --demands base/demands.csv -o baseline.json || test $? -eq 1
      - name: Audit the change
        run: |
          monplace gather --configs configs -o snapshot.json
          monplace audit snapshot.json --policy policy.yaml --demands demands.csv --baseline baseline.json --format markdown >> "$GITHUB_STEP_SUMMARY"
