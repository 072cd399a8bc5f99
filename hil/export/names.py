"""The prefix of a controller among the headers and symbols of Arduino cores and FMI importers."""

from __future__ import annotations

import re
from dataclasses import replace

from zonotube.codegen.emit.c_text import c_prefix
from zonotube.offline.design import Design

_TAKEN = re.compile(
    # NAME.h is a header of the cores, or of one of their libraries, where case is ignored.
    r"arduino(api)?|binary|client|hardware(i2c|serial(_private)?|spi)|ip(v6)?address|itoa|new"
    r"|pins_arduino|pluggableusb|print(able)?|ringbuffer|server|stream(string)?|tone|udp|uart"
    r"|usb(api|cdc|core|desc|host|msc)?|variant|w(character|interrupts|math|program|string)"
    r"|wiring_(analog|constants|digital|private|shift|time)|eeprom|hid|softwareserial|spi|wire|wifi"
    # The same of the 32-bit cores and their SDKs.
    r"|esp(32|8266|_(attr|err|event|log|sleep|system|timer|types|wifi))?|base64|cbuf|core_version|fs"
    r"|freertos(config)?|pgmspace|portmacro|sdkconfig|semphr|ticker|hwcdc"
    r"|mbed|cmsis|pico|sam|sercom|delay|pulse|reset|analog|board|serial\d?|serialusb"
    # NAME_t, NAME_init, NAME_reset or NAME_INPUTS is theirs.
    r"|adc|dac|dma|gpio|i2c|i2s|pwm|rtc|twi|wdt|watchdog|hw_timer|mutex|queue|sem|pin_size|flash"
    r"|num_analog|nvm_fuses|[rt]x_buffer_index|fmi2(functions|functiontypes|typesplatform)"
    # The same of avr-libc, newlib and glibc, beyond standard C.
    r"|u?int_farptr|(timer_)?clock_div|prog_u?int\d+|error|max_align|mbstate|imaxdiv|(u_)?quad"
    r"|(f?s?(blk|fil)cnt|fpos|ino|l?off)(64)?|blksize|[cd]addr|physadr|in_(addr|port)|fsid|socklen"
    r"|s?useconds|sbintime|comparison_fn|cookie_[a-z]+_functions?|syslimits|u_register|tm|set"
    r"|sig(handler|_atomic)"
    # Windows has no file of these names.
    r"|con|prn|aux|nul|(com|lpt)\d",
    re.IGNORECASE,
)


def library_name(name: str) -> str:
    """The name of the library and its header, and the prefix of its symbols."""
    prefix = c_prefix(name)
    return c_prefix(f"mpc_{prefix}") if _TAKEN.fullmatch(prefix) else prefix


def renamed(design: Design) -> Design:
    """Under its library's name, and with the hash that it had, by which `hil` knows a board."""
    copy = replace(design, name=library_name(design.name))
    vars(copy)["hash"] = design.hash
    return copy
