"""Netmiko and ncclient without their fixed waits, which would take minutes."""

import time

from netmiko.channel import SSHChannel

_POLL_S = 0.0005


class NetmikoTime:
    """Stands in for the `time` module."""

    skipped_s = 0

    def time(self):
        return time.time() + self.skipped_s

    def sleep(self, seconds):
        time.sleep(min(seconds, _POLL_S))


def patch_netmiko_delays(monkeypatch):
    clock, write, read = NetmikoTime(), SSHChannel.write_channel, SSHChannel.read_channel

    def write_and_wait(channel, text):
        """Netmiko would sleep to let the device answer. This waits for the answer, and no more."""
        remote, until_s = channel.remote_conn, time.monotonic() + 2
        unread = len(remote.in_buffer)
        write(channel, text)
        while len(remote.in_buffer) == unread and not remote.closed and time.monotonic() < until_s:
            time.sleep(_POLL_S)

    def read_or_time_out(channel):
        """Netmiko notices a closed session only by timing out."""
        if not (text := read(channel)) and channel.remote_conn.closed:
            clock.skipped_s += 1000
        return text

    monkeypatch.setattr("netmiko.base_connection.time", clock)
    monkeypatch.setattr("napalm.pyIOSXR.iosxr.time", clock)
    monkeypatch.setattr(SSHChannel, "write_channel", write_and_wait)
    monkeypatch.setattr(SSHChannel, "read_channel", read_or_time_out)
    monkeypatch.setattr("ncclient.transport.session.TICK", 0.002)
    return clock
