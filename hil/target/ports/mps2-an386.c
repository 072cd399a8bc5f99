/* zonotube board
 * description = "Arm MPS2 with a Cortex-M4F"
 * flags = ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
 * precision = "single"
 * clock = 25_000_000
 * flash = { origin = 0x00000000, size = 0x400000 }
 * ram = { origin = 0x20000000, size = 0x400000 }
 * qemu = "mps2-an386"
 */
#include "mps2.h"
