"""Where the broadband catalogue lies, and which of its bursts `--auto` was developed on."""

from pathlib import Path

BROADBAND = Path(__file__).resolve().parents[2] / "shared" / "broadband"


def development_bursts(bursts: list) -> list:
    """Twenty, evenly spaced through the catalogue."""
    return [bursts[index * len(bursts) // 20] for index in range(20)]
