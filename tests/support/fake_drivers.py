"""Stateful fake devices behind NAPALM drivers, with driver quirks and fault injection.

`FakeDevice.register_host` makes one reachable by host name, through the driver `fake<driver>`.
"""

import re
import sys
import types
from dataclasses import dataclass, field
from functools import wraps

from napalm import get_network_driver
from napalm.base import exceptions

from tests.support.fake_cli import InvalidCommandError, RejectedCommandError

SECRET = "s3cr3t-hash"
ERROR_5 = "You have encountered the obscure 'error 5' message. Add an 'end' statement."
FAULTS = ("refusal", "silent", "timeout", "lost", "gone", "expired", "killed", "killed-after")

_REGISTERED_DEVICES = {}


class Killed(BaseException):
    """The process has died: no handler runs, and nothing more reaches the device."""


@dataclass
class Fault:
    """Strikes once: at the call with this number, or at the next call with this name.

    refusal: the call fails and does nothing. silent: a commit drops one line and says nothing.
    timeout: the call is carried out, and the answer is lost. lost: the connection dies first.
    gone: the call is carried out, and the device then stays out of reach. expired: an hour passes
    first. killed: the process dies first. killed-after: it dies once the call is carried out.
    """

    kind: str
    at: int | str
    # Index of the line at which a non-atomic merge stops, or which it drops.
    line: int | None = None


@dataclass
class Clock:
    now_s: float = 0

    def sleep(self, seconds):
        self.now_s += seconds


@dataclass
class Timer:
    until_s: float
    previous: object
    owner: object


@dataclass(eq=False)
class FakeDevice:
    name: str
    driver: str
    _running: object
    clock: Clock = field(default_factory=Clock)
    fault: Fault | None = None
    reachable: bool = True
    calls: list = field(default_factory=list)
    # Every config text that was loaded, and everything that was rejected, explicitly or silently.
    loaded: list = field(default_factory=list)
    refusals: list = field(default_factory=list)
    # The connection that holds the lock, or "colleague".
    lock: object = None
    # Uncommitted configs: by session name on EOS, under "shared" on Junos.
    candidates: dict = field(default_factory=dict)
    timer: Timer | None = None
    saves: int = 0
    # Called with the device after each commit.
    on_commit: object = None
    # For a poll, by port: the (device, port) at the far end, and the (in, out) bits per second.
    cables: dict = field(default_factory=dict)
    bps: dict = field(default_factory=dict)

    def register_host(self):
        _REGISTERED_DEVICES[f"{self.name}.fake.invalid"] = self
        return {
            "hostname": f"{self.name}.fake.invalid",
            "connection_options": {"napalm": {"platform": f"fake{self.driver}"}},
        }

    @property
    def running(self):
        self.expire_rollback_timer()
        return self._running

    def expire_rollback_timer(self):
        if self.timer and self.clock.now_s >= self.timer.until_s:
            self._running, self.timer = self.timer.previous, None

    def configure(self, text):
        """Commit `text` as another user's out-of-band change."""
        self.running.begin()
        for line in text.splitlines():
            self.running.enter(line)

    @property
    def is_clean(self):
        self.expire_rollback_timer()
        return not (self.lock or self.candidates or self.timer)


def inject_faults(method):
    """Decorate driver `method` to record its calls and trigger the device's pending fault."""

    @wraps(method)
    def wrapper(self, *args, **kwargs):
        device, name = self.device, method.__name__
        if self.killed:
            raise Killed
        fault = device.fault
        due = fault and fault.at in (len(device.calls), name)
        device.calls.append(name)
        self.fault, kind = (fault, fault.kind) if due else (None, None)
        if due:
            device.fault = None
            self.inject_fault_before_call(kind)
        if not (self.alive and device.reachable):
            self.drop_connection()
            raise exceptions.ConnectionClosedException(SECRET)
        device.expire_rollback_timer()
        result = method(self, *args, **kwargs)
        self.inject_fault_after_call(kind)
        return result

    return wrapper


class FakeDriver:
    """A candidate that is checked and committed as a whole, as for a driver we do not know."""

    takes_message = False
    timer_step_s = None
    saves = False

    def __init__(self, hostname, username=None, password=None, timeout=60, optional_args=None):
        self.device = _REGISTERED_DEVICES[hostname]
        self.alive, self.killed = True, False
        self.fault = self.candidate = self.text = None

    def __del__(self):
        pass

    def inject_fault_before_call(self, kind):
        if kind == "expired":
            self.device.clock.sleep(3600)
        elif kind == "refusal":
            raise exceptions.CommandErrorException(SECRET)
        elif kind == "lost":
            self.drop_connection()
        elif kind == "killed":
            self.inject_fault_after_call("killed-after")

    def inject_fault_after_call(self, kind):
        if kind == "timeout":
            raise exceptions.CommandTimeoutException(SECRET)
        if kind == "gone":
            self.device.reachable = False
            self.drop_connection()
            raise exceptions.ConnectionClosedException(SECRET)
        if kind == "killed-after":
            self.killed = True
            self.drop_connection()
            raise Killed

    def drop_connection(self):
        """What the device does when a connection ends, whichever way."""
        self.alive = False
        if self.device.lock is self:
            self.device.lock = None
            self.device.candidates.pop("shared", None)

    @inject_faults
    def open(self):
        pass

    def close(self):
        try:
            self.closing()
        finally:
            self.drop_connection()

    @inject_faults
    def closing(self):
        pass

    @inject_faults
    def get_config(self, retrieve="all", **_):
        return {"running": self.device.running.render_config_text(), "startup": "", "candidate": ""}

    @inject_faults
    def get_facts(self):
        return {"hostname": self.device.name, "fqdn": self.device.name, "uptime": 10**6}

    @inject_faults
    def get_interfaces(self):
        up = {"is_up": True, "is_enabled": True, "speed": 10_000.0, "description": ""}
        return dict.fromkeys(self.device.bps, up)

    @inject_faults
    def get_interfaces_ip(self):
        return {}

    @inject_faults
    def get_lldp_neighbors_detail(self, interface=""):
        return {
            port: [{"remote_system_name": peer, "remote_port": remote_port}]
            for port, (peer, remote_port) in self.device.cables.items()
        }

    @inject_faults
    def get_interfaces_counters(self):
        seconds = 1000 + self.device.clock.now_s
        return {
            port: {"rx_octets": round(rx * seconds / 8), "tx_octets": round(tx * seconds / 8)}
            for port, (rx, tx) in self.device.bps.items()
        }

    @inject_faults
    def load_merge_candidate(self, filename=None, config=None):
        self.device.loaded.append(config)
        self.load(config)

    def load(self, text):
        self.text, self.candidate = text, self.build_merged_candidate(text)

    def build_merged_candidate(self, text, skipped_line=None):
        candidate = self.device.running.copy()
        candidate.begin()
        try:
            for number, line in enumerate(text.splitlines()):
                if number != skipped_line:
                    candidate.enter(line)
        except (InvalidCommandError, RejectedCommandError) as error:
            self.device.refusals.append(f"loudly: {error!r} at {line!r}")
            self.discard()
            raise exceptions.MergeConfigException(f"{error} {SECRET}") from None
        return candidate

    @inject_faults
    def compare_config(self):
        return self.compare()

    def compare(self):
        return self.text or ""

    @inject_faults
    def commit_config(self, message="", revert_in=None):
        if message and not self.takes_message:
            raise NotImplementedError("message")
        if revert_in is not None and not self.timer_step_s:
            raise NotImplementedError("revert_in")
        if revert_in is not None and revert_in % self.timer_step_s:
            raise exceptions.CommitConfirmException("revert_in")
        self.commit(message, revert_in)
        self.device.saves += self.saves and not revert_in
        if self.device.on_commit:
            self.device.on_commit(self.device)

    def commit(self, message, revert_in):
        device, candidate = self.device, self.candidate
        if self.fault and self.fault.kind == "silent":
            candidate = self.build_merged_candidate(
                self.text, skipped_line=self.get_dropped_line_index()
            )
        try:
            candidate.check_commit(device.running)
        except RejectedCommandError as error:
            device.refusals.append(f"loudly: {error!r} at commit")
            raise exceptions.CommitError(f"{error} {SECRET}") from None
        if revert_in:
            device.timer = Timer(
                device.clock.now_s + revert_in, device.running, self.get_timer_owner()
            )
        device._running, self.candidate, self.text = candidate, None, None

    def get_dropped_line_index(self):
        lines = self.text.splitlines()
        real = [n for n, line in enumerate(lines) if line.strip() not in ("", "!", "end", "exit")]
        return real[-1] if self.fault.line is None else self.fault.line

    def get_timer_owner(self):
        return "us"

    @inject_faults
    def discard_config(self):
        self.discard()

    def discard(self):
        self.candidate = self.text = None

    @inject_faults
    def has_pending_commit(self):
        if not self.timer_step_s:
            raise NotImplementedError
        return self.device.timer is not None and self.device.timer.owner != "hidden"

    @inject_faults
    def confirm_commit(self):
        self.confirm()
        self.device.saves += self.saves

    def confirm(self):
        if not self.device.timer or self.device.timer.owner != self.get_timer_owner():
            raise exceptions.CommitConfirmException("no pending commit of ours")
        self.device.timer = None

    def rollback(self):
        self.device.calls.append("rollback")
        raise Killed("rollback() is blind, and must never be called")


class Eos(FakeDriver):
    timer_step_s = 1
    saves = True
    config_session = None

    def get_timer_owner(self):
        return self.config_session

    def load(self, text):
        self.config_session = self.config_session or "napalm_1"
        if self.device.candidates.keys() - {self.config_session}:
            raise exceptions.SessionLockedException("Session is already in use")
        super().load(text)
        self.device.candidates[self.config_session] = self.candidate

    def commit(self, message, revert_in):
        if self.device.timer:
            raise exceptions.CommitError("Pending commit confirm already in process!")
        super().commit(message, revert_in)
        del self.device.candidates[self.config_session]
        if not revert_in:
            self.config_session = None

    def confirm(self):
        super().confirm()
        self.config_session = None

    def discard(self):
        device = self.device
        device.candidates.pop(self.config_session, None)
        if device.timer and self.config_session and device.timer.owner == self.config_session:
            device._running, device.timer = device.timer.previous, None
        self.config_session = None

    @inject_faults
    def closing(self):
        self.discard()


class NonAtomicDriver(FakeDriver):
    """Not atomic. Only a line that cannot be parsed is noticed, and makes the driver roll back."""

    saves = True

    def commit(self, message, revert_in):
        device, fault = self.device, self.fault
        running, before = device.running, device.running.copy()
        if revert_in:
            device.timer = Timer(device.clock.now_s + revert_in, before, self.get_timer_owner())
        running.begin()
        invalid = False
        for number, line in enumerate(self.text.splitlines()):
            if fault and fault.kind == "silent" and number == self.get_dropped_line_index():
                continue
            if fault and fault.kind != "silent" and number == fault.line:
                break
            try:
                running.enter(line)
            except RejectedCommandError as error:
                device.refusals.append(f"{error!r} at {line!r}")
            except InvalidCommandError:
                device.refusals.append(f"loudly: invalid {line!r}")
                invalid = True
        self.text = None
        if invalid:
            self.rollback()
            raise exceptions.MergeConfigException(f"Invalid input {SECRET}")


class Ios(NonAtomicDriver):
    timer_step_s = 60

    def load(self, text):
        self.text = text

    def compare(self):
        return self.text if self.text.split()[-1] == "end" else ERROR_5

    def commit(self, message, revert_in):
        archive = self.device.running.tree.get("archive", {})
        if revert_in and not any(line.startswith("path ") for line in archive):
            raise exceptions.CommitConfirmException("revert_in requires 'archive'")
        if self.device.timer:
            raise exceptions.CommandErrorException("Configuration session already in progress")
        super().commit(message, revert_in)


class Nxos(NonAtomicDriver):
    def load(self, text):
        self.text = f"{self.text}\n{text}" if self.text else text


class LockingDriver(FakeDriver):
    def load(self, text):
        if self.device.lock not in (None, self) or "shared" in self.device.candidates:
            raise exceptions.LockError(SECRET)
        self.device.lock = self
        super().load(text)

    def commit(self, message, revert_in):
        super().commit(message, revert_in)  # a failed commit keeps the lock
        self.unlock()

    def unlock(self):
        if self.device.lock is self:
            self.device.lock = None


class Iosxr(LockingDriver):
    takes_message = True

    def discard(self):
        super().discard()
        if self.device.calls[-1] == "discard_config":  # a failed load keeps the lock
            self.unlock()


class IosxrNetconf(Iosxr):
    takes_message = False


class Junos(LockingDriver):
    takes_message = True
    timer_step_s = 60

    def load(self, text):
        # The format is guessed from the first word.
        super().load(text if re.match("(set|delete) ", text) else "not-curly-text")

    def compare(self):
        return "[edit]" if self.text or "shared" in self.device.candidates else ""

    def commit(self, message, revert_in):
        self.device.timer = None  # any commit confirms the pending one
        super().commit(message, revert_in)
        if message and revert_in:
            self.device.timer.owner = "hidden"

    def confirm(self):
        device = self.device
        device._running, device.timer = device.candidates.pop("shared", device.running), None

    def discard(self):
        super().discard()
        self.device.candidates.pop("shared", None)  # including other users' edits
        self.unlock()


def _register_driver(name, fake):
    """As a subclass of the real driver, in a module where NAPALM looks for drivers."""
    real = get_network_driver("mock").__base__ if name == "plain" else get_network_driver(name)
    module = types.ModuleType(f"napalm_fake{name}")
    module.Driver = type("Driver", (fake, real), {"__module__": module.__name__})
    sys.modules[module.__name__] = module


for _name, _fake in {
    "eos": Eos,
    "ios": Ios,
    "iosxr": Iosxr,
    "iosxr_netconf": IosxrNetconf,
    "junos": Junos,
    "nxos": Nxos,
    "nxos_ssh": Nxos,
    "plain": FakeDriver,
}.items():
    _register_driver(_name, _fake)
