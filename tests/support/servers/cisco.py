"""A `FakeDevice` behind the command lines of IOS and NX-OS, and behind IOS-XR's XML agent."""

import re
from hashlib import md5
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from tests.support.fake_cli import InvalidCommandError, RejectedCommandError
from tests.support.fake_drivers import Timer
from tests.support.servers.ssh import USERNAME, Device

FILE_PROMPT_QUIET = "file prompt quiet"


class StatefulDevice(Device):
    def __init__(self, state):
        self.state, self.hostname = state, state.name
        self.commands = []
        # Called before each command and config line. It may raise InvalidCommandError,
        # RejectedCommandError or EOFError.
        self.on_command = lambda command: None

    def record_command(self, command):
        self.commands.append(command)
        self.on_command(command)


class _CommandLine(StatefulDevice):
    """Each line of config takes effect at once. `exec_commands` maps patterns to methods' names."""

    invalid = ""
    exec_commands = ()

    def __init__(self, state):
        super().__init__(state)
        self.startup, self.files, self.configuring = state.running.copy(), {}, False

    def shell(self, channel):
        self.configuring = False
        super().shell(channel)

    def get_cli_prompt(self):
        return f"{self.hostname}{'(config)' * self.configuring}#"

    def run(self, command):
        if not command:
            return ""
        if self.configuring:
            self.configuring = command != "end"
            return self.enter(command)
        self.record_command(command)
        for pattern, method in self.exec_commands:
            if matched := re.fullmatch(pattern, command):
                return getattr(self, method)(*matched.groups()) or ""
        return "" if re.match("(no )?terminal ", command) else self.invalid

    def enter(self, line):
        try:
            self.record_command(line)
            self.state.running.enter(line)
        except InvalidCommandError:
            return f"{line}\n{self.invalid}"
        except RejectedCommandError as error:
            return f"% {error}\n"
        return ""

    def configure(self):
        self.configuring = True
        self.state.running.begin()

    def show_config(self, part=None):
        lines = self.state.running.render_config_text().splitlines(keepends=True)
        return "".join(line for line in lines if part is None or part in line)

    def save(self):
        self.startup = self.state.running.copy()
        return "Copy complete.\n[OK]\n"

    def save_as(self, name):
        self.files[name] = self.state.running.copy()

    def restore(self, name):
        self.state._running = self.files[name].copy()
        return "Rollback completed successfully.\n"


class Ios(_CommandLine):
    platform = "ios"
    invalid = "        ^\n% Invalid input detected at '^' marker.\n"
    exec_commands = (
        (r"show running-config(?: \| inc (.*))?", "show_config"),
        (r"configure terminal", "configure"),
        (r"configure terminal revert timer (\d+)", "start_timer"),
        (r"configure (confirm|revert now)", "end_timer"),
        (r"configure replace flash:/(\S+) force", "restore"),
        (r"show archive", "show_archive"),
        (r"show archive config rollback timer", "show_timer"),
        (r"show archive config incremental-diffs flash:/(\S+) ignorecase", "show_file"),
        (r"dir(?: flash:(?:/(\S+))?)?", "list_files"),
        (r"verify /md5 flash:/(\S+)", "digest"),
        (r"copy (\S+) (\S+)", "copy"),
        (r"write mem", "save"),
    )

    def __init__(self, state):
        state.running.tree["ip scp server enable"] = {}
        super().__init__(state)

    def enter(self, line):
        if line.removeprefix("no ") != FILE_PROMPT_QUIET:
            return super().enter(line)
        self.record_command(line)
        self.state.running.tree.pop(FILE_PROMPT_QUIET, None)
        if line == FILE_PROMPT_QUIET:
            self.state.running.tree[FILE_PROMPT_QUIET] = {}
        return ""

    def show_archive(self):
        has_path = any(line.startswith("path ") for line in self.state.running.tree["archive"])
        return (
            "The next archive file will be named\n"
            if has_path
            else " Archive feature not enabled\n"
        )

    def start_timer(self, minutes):
        state = self.state
        state.timer = Timer(state.clock.now_s + 60 * int(minutes), state.running.copy(), USERNAME)
        self.configure()

    def show_timer(self):
        self.state.expire_rollback_timer()
        if not self.state.timer:
            return "%No Rollback Confirmed Change pending\n"
        return f"Timer type: absolute timer\nUser: {self.state.timer.owner}\n"

    def end_timer(self, how):
        self.state.expire_rollback_timer()
        timer, self.state.timer = self.state.timer, None
        if timer and how == "revert now":
            self.state._running = timer.previous

    def list_files(self, name):
        if name and name not in self.files:
            return f"%Error opening flash:/{name} (No such file or directory)\n"
        return f"Directory of flash:/{name or ''}\n\n8000000 bytes total (7000000 bytes free)\n"

    def show_file(self, name):
        return f"!List of Commands:\n{self.files[name]}"

    def digest(self, name):
        return f"verify /md5 (flash:/{name}) = {md5(self.files[name].encode()).hexdigest()}\n"

    def copy(self, source, target):
        if FILE_PROMPT_QUIET not in self.state.running.tree:
            raise EOFError  # IOS would prompt for a file name, and the driver would hang
        if source == "running-config":
            return self.save_as(target.removeprefix("flash:/"))
        if source == "null:":
            self.files[target.removeprefix("flash:/")] = ""
            return ""
        self.state.running.begin()
        return "".join(map(self.enter, self.files[source.removeprefix("flash:/")].splitlines()))

    def execute(self, channel, command):
        """The receiving end of SCP."""
        self.record_command(command)
        stream = channel.makefile("rb")
        channel.sendall(b"\0")
        size = int(stream.readline().split()[1])
        channel.sendall(b"\0")
        self.files[command.split("/")[-1].strip("'")] = stream.read(size + 1)[:-1].decode()
        channel.sendall(b"\0")
        stream.read()


class Nxos(_CommandLine):
    platform = "nxos_ssh"
    invalid = "        ^\n% Invalid command at '^' marker.\n"
    exec_commands = (
        (r"show running-config", "show_config"),
        (r"configure terminal", "configure"),
        (r"checkpoint file (\S+)", "save_as"),
        (r"rollback running-config file (\S+)", "restore"),
        (r"dir (\S+)", "list_files"),
        (r"copy running-config startup-config", "save"),
    )

    def list_files(self, name):
        return f"{name}\n" if name in self.files else "No such file or directory\n"


class StaleSession(RejectedCommandError):
    """IOS-XR rejects a commit if another session has committed since this one began."""


class Iosxr(StatefulDevice):
    platform = "iosxr"

    def shell(self, channel):
        prompt, request = f"RP/0/RSP0/CPU0:{self.hostname}#", None
        channel.sendall(f"\r\n{prompt}")
        self.candidate = None
        try:
            for line in channel.makefile("r"):
                if line.strip() == "exit" and not request:
                    return
                if request is None:
                    request = "" if line.strip() == "xml" else None
                    channel.sendall(f"{line.strip()}\r\n{prompt if request is None else 'XML> '}")
                elif not (request := (request + line).lstrip()):
                    # Closing, Netmiko would wait 10 s for a prompt that the agent never gives.
                    channel.sendall(f"\r\n{prompt}")
                elif "</Request>" in request:
                    reply, request = self.answer(ElementTree.fromstring(request)[0], channel), ""
                    channel.sendall(f"{reply}\nXML> ".replace("\n", "\r\n"))
        finally:
            if self.state.lock is channel:
                self.state.lock = None

    def answer(self, call, session):
        try:
            self.record_command(call.tag)
            body, errors = self.execute_xml_request(call, session) or f"<{call.tag}/>", 0
        except RejectedCommandError as error:
            code = "0x41866c00" if isinstance(error, StaleSession) else "0x1"
            body, errors = f'<{call.tag} ErrorCode="{code}" ErrorMsg="{escape(str(error))}"/>', 1
        return f'<Response>{body}<ResultSummary ErrorCount="{errors}"/></Response>'

    def execute_xml_request(self, call, session):
        state = self.state
        if call.tag == "CLI" and call[0].tag == "Exec":
            return f"<CLI><Exec>{escape(self.execute_show(call[0].text))}</Exec></CLI>"
        if call.tag == "CLI":
            output = escape(self.run_config_lines(call[0].text))
            return f"<CLI><Configuration>{output}</Configuration></CLI>"
        if state.lock not in (None, session):
            raise RejectedCommandError("the configuration is locked")
        if call.tag == "Commit":
            self.candidate.check_commit(state.running)
            state._running = self.candidate
        if call.tag in ("Commit", "Clear"):
            self.candidate = None
        else:
            state.lock = session if call.tag == "Lock" else None
        return None

    def execute_show(self, command):
        self.record_command(command)
        return "% Invalid input detected at '^' marker."

    def run_config_lines(self, text):
        if text == "show running-config":
            self.record_command(text)
            return self.state.running.render_config_text()
        self.candidate = self.candidate or self.state.running.copy()
        self.candidate.begin()
        for line in text.splitlines():
            try:
                self.record_command(line.strip())
                self.candidate.enter(line)
            except InvalidCommandError:
                return f"{line}\n% Invalid input detected at '^' marker.\n"
        return ""
