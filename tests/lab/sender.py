"""Send steady UDP streams from a host, as requested by JSON lines on stdin.

Each response has the counts sent under the previous request. Sending ends when stdin closes, or
after MAX_PACKETS or MAX_DURATION_S.
"""

import json
import select
import socket
import sys
import time

MAX_PACKETS = 3_000_000
# Equal to `nodes.LIFETIME_S`, so that a slow run does not outlive its traffic.
MAX_DURATION_S = 1200
HEADER_BYTES = 14 + 20 + 8
TICK_S = 0.01


def main(address, frame_bytes):
    udp_socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    payload = bytes(int(frame_bytes) - HEADER_BYTES)
    started_s = since = time.monotonic()
    streams, sent, total = {}, {}, 0
    while total < MAX_PACKETS and time.monotonic() < started_s + MAX_DURATION_S:
        readable, _, _ = select.select([sys.stdin], [], [], TICK_S)
        # Derive the packet count from elapsed time, so that a late iteration catches up.
        elapsed_s = time.monotonic() - since
        for target, (pps, ports) in streams.items():
            for number in range(sent[target], int(pps * elapsed_s)):
                udp_socket.sendto(payload, (target, ports[number % len(ports)]))
                sent[target] += 1
                total += 1
        if readable:
            if not (line := sys.stdin.readline()):
                return
            print(json.dumps({"seconds": elapsed_s, "sent": sent}), flush=True)
            request = json.loads(line)
            udp_socket.close()
            udp_socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            udp_socket.bind((address, request["mark"]))
            since, streams = since + elapsed_s, request["streams"]
            sent = dict.fromkeys(streams, 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
