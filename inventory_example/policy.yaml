# Every key is optional, and an unknown one is an error. docs/reference/policy.md lists them all.
time_limit_s: 60            # for the whole of planning; then the best plan so far, with its bound

ports:                      # classes of ports, by description, device or interface
  upstream: {description: '^edge: (transit|exchange|private-peer)'}

passive:                    # `false` plans no monitors
  monitor: sampler          # sFlow, NetFlow or IPFIX on an interface; or `tap`
  candidates: all           # or `core` (links between routers), or `edge`
  coverage: 95%
  require:                  # beside the coverage: a flood on any upstream port is seen in time
    - {ports: upstream, detect: {pps: 20000, max_time_s: 90}}
  target_rate: 16384        # a path is covered in full when 1 packet in this many is sampled
  basis: guaranteed         # the goal holds for every traffic matrix that explains the counters
  one_rate_per_router: true # many collectors scale all of a router's flows by one rate
  count_once: true          # no path crosses two samplers, so that totals match the counters
  history_share: 99%        # with --history, the goal holds in this share of its intervals
  # forbidden: ["dc*"]      # places as `device` or `device:interface`
  # survive: link           # the goal holds after any one link fails
  # accuracy: {error: 10%, window_s: 300, min_bps: 100M}

active:                     # `false` plans no probes
  goal: single              # tell any one failed link from every other
  candidates: all           # or a list of devices
  interval_s: 30

# The example's collector is in inventory/defaults.yaml. It can stand here instead:
# collectors:
#   - {address: 192.0.2.100}  # optional: `vrf`, and a `source` in it, on every device that samples
