"""Folders of the checkout that tests read."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
FIRMWARE = ROOT / "firmware_bridge" / "firmware"
RIGS = ROOT / "hardware" / "rigs"
STORED = ROOT / "tests" / "stored"
