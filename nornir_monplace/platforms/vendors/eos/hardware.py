"""The hardware that is known to run EOS's sFlow."""

from nornir_monplace.platforms.core.hardware import WORD, HardwareRow, HardwareTable, ModelLine

HARDWARE = HardwareTable(
    rows=(
        HardwareRow(
            name="Arista switch",
            model=r"^(?:[dc]cs-)?7\d\d|^[vc]eos",
            profiles={"sflow": {}},
            source="EOS User Manual: sFlow, which has it on all switches",
        ),
    ),
    model_lines=(ModelLine(rf"! device: \S{{1,100}} \({WORD},"),),
)
