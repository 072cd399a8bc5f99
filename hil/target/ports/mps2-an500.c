/* zonotube board
 * description = "Arm MPS2 with a Cortex-M7"
 * flags = ["-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mfloat-abi=hard"]
 * precision = "double"
 * clock = 25_000_000
 * flash = { origin = 0x00000000, size = 0x400000 }
 * ram = { origin = 0x20000000, size = 0x400000 }
 * qemu = "mps2-an500"
 */
#include "mps2.h"
