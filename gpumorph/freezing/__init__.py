"""Lets PyInstaller find the hook in this folder."""

from pathlib import Path


def hook_folders() -> list[str]:
    return [str(Path(__file__).parent)]
