# Fails a merge request that makes the monitoring worse than it is on the target branch.
# The repository holds configs/, policy.yaml and demands.csv. No router is contacted.
monitoring-gate:
  image: python:3.14
  rules:
    - if: $CI_PIPELINE_SOURCE == "merge_request_event"
  variables:
    GIT_DEPTH: "0"
  before_script:
    # requirements.txt names nornir_monplace.
    - pip install -r requirements.txt
  script:
    - mkdir base && git archive "$CI_MERGE_REQUEST_DIFF_BASE_SHA" | tar -x -C base
    - monplace gather --configs base/configs -o base.json
    # Exit code 1 is a failed audit, which is a valid baseline.
    - monplace audit base.json --policy base/policy.yaml --demands base/demands.csv -o baseline.json || test $? -eq 1
    - monplace gather --configs configs -o snapshot.json
    - monplace audit snapshot.json --policy policy.yaml --demands demands.csv --baseline baseline.json -o audit.xml
  artifacts:
    when: always
    reports:
      junit: audit.xml
