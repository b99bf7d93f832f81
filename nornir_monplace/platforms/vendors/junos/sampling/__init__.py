"""Packet sampling on Junos: sFlow, and inline IPFIX or version 9 (J-Flow)."""
