"""What IOS, IOS-XR and NX-OS share: Flexible NetFlow and IP SLA."""

from pathlib import Path

STATEMENT_FILE = Path(__file__).with_name("statements.toml")
