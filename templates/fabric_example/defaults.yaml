# For real switches, put `username` and `password` in the place of these three lines.
connection_options:
  napalm:
    platform: mock

data:
  monplace:
    collectors:
      - {address: 192.0.2.100, vrf: MGMT}
