"""Graceful shutdown: signals set an event, so that no commit is abandoned halfway."""

import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

# Windows has no SIGHUP.
STOP_SIGNALS = tuple(s for s in signal.Signals if s.name in ("SIGINT", "SIGTERM", "SIGHUP"))


@contextmanager
def stop_on_signals(
    message: str, *, enabled: bool = True, signals: Iterable[signal.Signals] = STOP_SIGNALS
) -> Iterator[threading.Event]:
    """Yield an event that any of `signals` sets. After that, SIGINT has its default effect.

    A repeated SIGTERM or SIGHUP does not kill: `timeout` and a closing terminal send two.
    """
    stop = threading.Event()
    if not enabled or threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def request_stop(*_: object) -> None:
        if stop.is_set():
            return
        stop.set()
        if signal.SIGINT in previous_handlers:
            signal.signal(signal.SIGINT, previous_handlers[signal.SIGINT])
        with suppress(RuntimeError):  # the signal interrupted another write to stderr
            print(message, file=sys.stderr)

    previous_handlers = {
        number: handler
        for number in signals
        # Under `nohup`, SIGHUP stays ignored.
        if (handler := signal.getsignal(number)) != signal.SIG_IGN or number.name != "SIGHUP"
    }
    for number in previous_handlers:
        signal.signal(number, request_stop)
    try:
        yield stop
    finally:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
