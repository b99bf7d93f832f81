# `path` and `interval_s` only tell the mock driver about its recordings.
leaf1:
  hostname: 192.0.2.1
  platform: eos
  connection_options:
    napalm: {extras: {optional_args: {path: mock/leaf1, interval_s: 60}}}
leaf2:
  hostname: 192.0.2.2
  platform: eos
  connection_options:
    napalm: {extras: {optional_args: {path: mock/leaf2, interval_s: 60}}}
leaf3:
  hostname: 192.0.2.3
  platform: eos
  connection_options:
    napalm: {extras: {optional_args: {path: mock/leaf3, interval_s: 60}}}
leaf4:
  hostname: 192.0.2.4
  platform: eos
  connection_options:
    napalm: {extras: {optional_args: {path: mock/leaf4, interval_s: 60}}}
spine1:
  hostname: 192.0.2.5
  platform: eos
  connection_options:
    napalm: {extras: {optional_args: {path: mock/spine1, interval_s: 60}}}
spine2:
  hostname: 192.0.2.6
  platform: eos
  connection_options:
    napalm: {extras: {optional_args: {path: mock/spine2, interval_s: 60}}}
