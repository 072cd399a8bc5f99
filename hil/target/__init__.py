"""Firmware: boards, the cross compiler and the emulator."""
