"""NAPALM's `eos` driver: eAPI's certificate, and the VRF of an SSH session."""

from collections.abc import Mapping
from typing import Any, override

from napalm.base.exceptions import CommandErrorException

from nornir_monplace.tasks.drivers.adapter import Adapter
from nornir_monplace.tasks.drivers.certificates import PinningContext


class EosAdapter(Adapter):
    @override
    @classmethod
    def build_default_options(cls, hostname: str, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("enforce_verification") is not None:
            return {}
        return {"context": PinningContext(hostname, options)}

    @override
    def call_getter(self, getter: str, **arguments: Any) -> Any:
        """Call `getter`. Over SSH, restore the default VRF, which the driver would
        leave at `vrf`.
        """
        if not arguments.get("vrf") or getattr(self.driver, "transport", None) != "ssh":
            return super().call_getter(getter, **arguments)
        self._select_vrf(arguments.pop("vrf"))
        try:
            return super().call_getter(getter, **arguments)
        finally:
            self._select_vrf("default")

    def _select_vrf(self, vrf: str) -> None:
        # The prompt changes with the VRF.
        output = self.driver.device.send_command(f"cli vrf {vrf}", expect_string=r"[#>]\s*$")
        if "%" in output:
            raise CommandErrorException(f"`cli vrf {vrf}` was rejected.")
