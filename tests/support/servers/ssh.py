"""An SSH server on a free loopback port, with a shell, remote commands and NETCONF."""

import os
import queue
import socket
import threading
from contextlib import ExitStack, suppress
from functools import cache
from tempfile import TemporaryDirectory
from unittest import mock

import paramiko

USERNAME, PASSWORD = "monplace", "ssh-login-secret"
_REAL_HOME = os.environ.get("HOME")


class Device:
    """What a server serves. `run` raises EOFError to end the session."""

    platform = hostname = None

    def get_cli_prompt(self):
        return f"{self.hostname}#"

    def run(self, command):
        raise NotImplementedError

    def shell(self, channel):
        channel.sendall(f"\r\n{self.get_cli_prompt()}")
        for line in channel.makefile("r"):
            command = line.strip("\0\r\n ")
            if command == "exit" and not self.get_cli_prompt().endswith(")#"):
                return
            screen = f"{command}\n{self.run(command)}{self.get_cli_prompt()}"
            channel.sendall(screen.replace("\n", "\r\n"))


class _Requests(paramiko.ServerInterface):
    def __init__(self, server):
        self.server, self.pending_services = server, queue.Queue()

    def get_allowed_auths(self, username):
        return "password,publickey"

    def check_auth_password(self, username, password):
        return self._record_login((username, password) == (USERNAME, PASSWORD))

    def check_auth_publickey(self, username, key):
        return self._record_login((username, key) == (USERNAME, self.server.user_key))

    def _record_login(self, is_valid):
        self.server.logins += 1
        return paramiko.AUTH_SUCCESSFUL if is_valid else paramiko.AUTH_FAILED

    def check_channel_request(self, *_):
        return paramiko.OPEN_SUCCEEDED

    def check_channel_pty_request(self, *_):
        return True

    def check_channel_shell_request(self, channel):
        return self._start("shell", channel)

    def check_channel_exec_request(self, channel, command):
        return self._start("execute", channel, command.decode())

    def check_channel_subsystem_request(self, channel, name):
        return self._start(name, channel)

    def _start(self, service, *arguments):
        serve = getattr(self.server.device, service, None)
        if serve:
            self.pending_services.put((serve, arguments))
        return serve is not None


@cache
def get_host_key():
    return paramiko.ECDSAKey.generate()


class SshServer:
    """`with SshServer(device) as server:` serves until the block ends."""

    def __init__(self, device, user_key=None):
        self.device, self.user_key = device, user_key
        self.sessions, self.logins = [], 0
        self.host_keys = [get_host_key()]
        # "kex" or "host key": only the SHA-1 algorithm of that kind is offered.
        self.legacy_algorithm = None
        self._cleanup = ExitStack()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        if os.environ.get("HOME") == _REAL_HOME:  # clients record the host key under it
            home = self._cleanup.enter_context(TemporaryDirectory())
            self._cleanup.enter_context(mock.patch.dict(os.environ, HOME=home))
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.close_sessions()
        self._cleanup.close()

    def close_sessions(self):
        for session in self.sessions:
            session.close()

    def build_host_entry(self, timeout=5, **arguments):
        """This server as an entry of Nornir's hosts file."""
        extras = {"timeout": timeout, "optional_args": arguments}
        return {
            "hostname": "127.0.0.1",
            "port": self.port,
            "platform": self.device.platform,
            "username": USERNAME,
            "password": PASSWORD,
            "connection_options": {"napalm": {"extras": extras}},
        }

    def _accept(self):
        with suppress(OSError):
            while True:
                connection = self._listener.accept()[0]
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.sessions.append(paramiko.Transport(connection))
                threading.Thread(target=self._serve, args=self.sessions[-1:], daemon=True).start()

    def _serve(self, session):
        requests = _Requests(self)
        with session, suppress(OSError, EOFError, paramiko.SSHException):
            for key in self.host_keys:
                session.add_server_key(key)
            if self.legacy_algorithm == "kex":
                session._preferred_kex = ("diffie-hellman-group14-sha1",)
            elif self.legacy_algorithm:
                session._preferred_keys = ("ssh-rsa",)
                session.server_key_dict = {"ssh-rsa": get_host_key()}
            session.start_server(server=requests)
            while session.is_active():
                with suppress(queue.Empty):
                    serve, (channel, *arguments) = requests.pending_services.get(timeout=0.2)
                    # A round trip, so that the request is granted before its channel can close.
                    session.global_request("keepalive@openssh.com")
                    with channel:
                        serve(channel, *arguments)
