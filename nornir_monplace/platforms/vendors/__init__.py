"""One package for each network OS, and `cisco/` for what IOS, IOS-XR and NX-OS share."""
