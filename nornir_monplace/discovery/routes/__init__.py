"""Reduce the devices' routing tables to next hops between managed routers."""
