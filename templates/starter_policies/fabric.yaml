# A data centre fabric: see the servers' traffic, also while a switch is drained.
passive:
  coverage: 95%
  candidates: edge          # before VXLAN encapsulation, where samples show the flow's own addresses
  survive: device           # the goal holds with any one switch drained
  one_rate_per_router: true # many collectors scale all of a switch's flows by one rate

active:                     # `false` plans no probes
  goal: single              # tell any one failed link from every other

# Where samples go. A push needs one, unless the routers already have a collector.
# collectors:
#   - address: 192.0.2.100
