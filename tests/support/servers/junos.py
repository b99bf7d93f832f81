"""A `FakeDevice` behind Junos's NETCONF, with its shared candidate and its log of commits."""

from dataclasses import dataclass
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from tests.support.fake_cli import InvalidCommandError, RejectedCommandError
from tests.support.fake_drivers import Timer
from tests.support.servers.cisco import StatefulDevice
from tests.support.servers.ssh import USERNAME

_END = b"]]>]]>"
_BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
_NAMESPACES = f'xmlns="{_BASE}" xmlns:junos="http://xml.juniper.net/junos/23.4R0/junos"'
_HELLO = (
    f'<hello xmlns="{_BASE}"><capabilities><capability>urn:ietf:params:netconf:base:1.0'
    "</capability></capabilities><session-id>1</session-id></hello>"
)


@dataclass
class Commit:
    at_s: float
    timer_min: int | None = None
    # The comment that the user gave with the commit.
    log: str | None = None


class Junos(StatefulDevice):
    platform = "junos"

    def __init__(self, state):
        super().__init__(state)
        self.last = Commit(-86400)

    def netconf(self, channel):
        channel.sendall(_HELLO.encode() + _END)
        unread = b""
        try:
            while more := channel.recv(65536):
                *messages, unread = (unread + more).split(_END)
                for rpc in (ElementTree.fromstring(message.strip()) for message in messages):
                    if number := rpc.get("message-id"):
                        body = self.answer(rpc[0], channel)
                        reply = f'<rpc-reply {_NAMESPACES} message-id="{number}">{body}</rpc-reply>'
                        channel.sendall(reply.encode() + _END)
        finally:
            if self.state.lock is channel:
                self.unlock_configuration(None, channel)

    def answer(self, call, session):
        name = call.tag.rpartition("}")[2]
        try:
            self.record_command(name)
            if self.state.timer and self.state.timer.until_s <= self.state.clock.now_s:
                self.last = Commit(self.state.timer.until_s)
            self.state.expire_rollback_timer()
            if not hasattr(self, method := name.replace("-", "_")):
                raise InvalidCommandError("syntax error")
            return getattr(self, method)(call, session) or "<ok/>"
        except (InvalidCommandError, RejectedCommandError) as error:
            return (
                "<rpc-error><error-severity>error</error-severity>"
                f"<error-message>{escape(str(error))}</error-message></rpc-error>"
            )

    def close_session(self, call, session):
        if self.state.lock is session:
            self.unlock_configuration(call, session)

    def lock_configuration(self, call, session):
        if self.state.lock or self.state.candidates:
            raise RejectedCommandError("configuration database locked or modified")
        self.state.lock = session

    def unlock_configuration(self, call, session):
        self.state.lock = None
        self.state.candidates.clear()

    def get_configuration(self, call, session):
        if call.get("compare"):
            diff = "[edit]\n+ changed" if self.state.candidates else ""
            output = f"<configuration-output>\n{diff}</configuration-output>"
            return f"<configuration-information>{output}</configuration-information>"
        text = escape(self.state.running.render_config_text())
        return f"<configuration-text>{text}</configuration-text>"

    def load_configuration(self, call, session):
        if call.get("rollback") == "0":
            self.state.candidates.clear()
        elif call.get("action") != "set":
            raise InvalidCommandError("syntax error")
        else:
            candidate = self.state.candidates.setdefault("shared", self.state.running.copy())
            for line in call[0].text.splitlines():
                self.record_command(line)
                candidate.enter(line)
        return "<load-configuration-results><ok/></load-configuration-results>"

    def commit_configuration(self, call, session):
        state, options = self.state, {part.tag.rpartition("}")[2]: part.text for part in call}
        if state.lock not in (None, session):
            raise RejectedCommandError("configuration database locked")
        candidate = state.candidates.get("shared", state.running)
        candidate.check_commit(state.running)
        minutes = int(options["confirm-timeout"]) if "confirmed" in options else None
        self.commit(candidate, minutes, options.get("log"))
        state.candidates.clear()

    def commit(self, config, timer_min=None, log=None):
        """Anybody's commit. It confirms the one before."""
        state, now_s = self.state, self.state.clock.now_s
        state.timer = timer_min and Timer(now_s + 60 * timer_min, state.running, USERNAME)
        state._running, self.last = config, Commit(now_s, timer_min, log)

    def _format_timer_comment(self):
        minutes = self.last.timer_min
        return minutes and f"commit confirmed, rollback in {minutes}mins"

    def get_commit_information(self, call, session):
        parts = _render_time(self.last.at_s) + _render_leaf("comment", self._format_timer_comment())
        entry = f"<commit-history>{parts}{_render_leaf('log', self.last.log)}</commit-history>"
        return f"<commit-information>{entry}</commit-information>"

    def get_commit_revision_information(self, call, session):
        """Here, the user's comment takes the place of the timer's."""
        parts = _render_time(self.last.at_s) + _render_leaf(
            "comment", self.last.log or self._format_timer_comment()
        )
        tag = "commit-revision-information"
        return f"<{tag}><revision>re0-1-1</revision>{parts}</{tag}>"

    def get_system_uptime_information(self, call, session):
        now = f"<current-time>{_render_time(self.state.clock.now_s)}</current-time>"
        return f"<system-uptime-information>{now}</system-uptime-information>"


def _render_time(seconds):
    return f'<date-time junos:seconds="{1_700_000_000 + int(seconds)}">some day</date-time>'


def _render_leaf(tag, text):
    return f"<{tag}>{escape(text)}</{tag}>" if text else ""
