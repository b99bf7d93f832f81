# An ISP's edge: detect attacks on every upstream port, and account for customers' traffic.
ports:                      # adapt these to your descriptions; a class that matches nothing is an error
  upstream: {description: '^(transit|pni|ix|peer(ing)?)\b'}
  customers: {description: '^cust'}

passive:
  coverage: 90%             # of all traffic, around the required ports
  require:
    - ports: upstream
      detect: {pps: 20000, max_time_s: 30}  # your detector's threshold, and the time that you allow
      fields: [as, next_hop]
    - {ports: customers, direction: both, rate: 4096, fields: [as]}
  one_rate_per_router: true # many collectors scale all of a router's flows by one rate
  keep_deployed: true       # no working sampler is removed or moved
  # adopt: true             # change samplers that were configured by hand, if they fall short

active:                     # `false` plans no probes
  goal: single              # tell any one failed link from every other

# Where samples go. A push needs one, unless the routers already have a collector.
# collectors:
#   - address: 192.0.2.100
