# An ordinary Nornir config. `monplace` looks for relative paths beside this file.
inventory:
  plugin: SimpleInventory
  options:
    host_file: hosts.yaml
    defaults_file: defaults.yaml
