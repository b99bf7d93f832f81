# A backbone: a traffic matrix that holds through any one link failure.
passive:
  coverage: 95%
  survive: link             # the goal holds after any one link fails
  count_once: true          # no path crosses two samplers, so that totals match the counters
  one_rate_per_router: true # many collectors scale all of a router's flows by one rate
  # minimize: devices       # if your collector is licensed by exporter

active:                     # `false` plans no probes
  goal: single              # tell any one failed link from every other

# Where samples go. A push needs one, unless the routers already have a collector.
# collectors:
#   - address: 192.0.2.100
