"""The fake EOS config behind eAPI's configuration sessions, for NAPALM's real eos driver."""

import re

from tests.support import eapi
from tests.support.fake_cli import InvalidCommandError, RejectedCommandError


class SessionDevice(eapi.EosDevice):
    def __init__(self, running):
        super().__init__()
        self.running, self.startup = running, running.copy()
        # By name: pending, pendingCommitTimer or completed; and the pending ones' configs.
        self.states, self.candidates = {}, {}
        self.before_timer = None
        self.timer_format = "state"
        # Called with each command, before it is carried out.
        self.on_command = lambda command: None
        self._editing = None

    def run_all(self, commands, encoding):
        self._editing = None
        return super().run_all(commands, encoding)

    def run(self, command, encoding):
        self.on_command(command)
        if self._editing:
            return self._edit(command)
        if matched := re.fullmatch(
            r"configure session (\S+)(?: (commit timer|commit|abort).*)?", command
        ):
            self._run_session_action(*matched.groups())
        elif command == "write memory":
            self.startup = self.running.copy()
        elif command.startswith("show configuration sessions"):
            return self._show_sessions()
        elif command != "copy startup-config flash:rollback-0":
            self.config = self.running.render_config_text()
            return super().run(command, encoding)
        return {}

    def _show_sessions(self):
        """From 4.32, a timer shows beside the sessions, and no longer as a session's state."""
        timed = [name for name, state in self.states.items() if state == "pendingCommitTimer"]
        states = self.states | dict.fromkeys(timed * (self.timer_format != "state"), "completed")
        reply = {"sessions": {name: {"state": state} for name, state in states.items()}}
        if timed and self.timer_format == "beside":
            reply |= {"commitTimerSessionName": timed[0], "commitTimerExpireTime": -1}
        return reply

    def _edit(self, command):
        try:
            self._editing.enter(command)
        except (InvalidCommandError, RejectedCommandError) as error:
            raise eapi.EapiCommandError(str(error)) from None
        if command == "end":
            self._editing = None
        return {}

    def _run_session_action(self, name, action):
        state = self.states.get(name)
        if state == "completed" or (action and state is None):
            raise eapi.EapiCommandError("no such pending session")
        if action is None:
            self._editing = self.candidates.setdefault(name, self.running.copy())
            self._editing.begin()
            self.states[name] = "pending"
        elif action == "abort":
            if self.states.pop(name) == "pendingCommitTimer":
                self.running = self.before_timer
            self.candidates.pop(name, None)
        else:
            if state == "pending":
                self.candidates[name].check_commit(self.running)
                self.before_timer, self.running = self.running, self.candidates.pop(name)
            self.states[name] = "completed" if action == "commit" else "pendingCommitTimer"

    @property
    def is_clean(self):
        return set(self.states.values()) <= {"completed"}
