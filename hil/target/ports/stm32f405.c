/* zonotube board
 * description = "STM32F405, a Cortex-M4F"
 * flags = ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"]
 * precision = "single"
 * clock = 168_000_000
 * flash = { origin = 0x08000000, size = 0x100000 }
 * ram = { origin = 0x20000000, size = 0x20000 }
 * qemu = "netduinoplus2"
 *
 * [serial.usart1]
 * pins = "TX on PA9, RX on PA10"
 * note = "Most boards sense the USB's VBUS on PA9. There, build with --serial usart6."
 *
 * [serial.usart2]
 * pins = "TX on PA2, RX on PA3"
 * flags = ["-DZT_USART=2"]
 * qemu = 1
 *
 * [serial.usart3]
 * pins = "TX on PB10, RX on PB11"
 * flags = ["-DZT_USART=3"]
 * qemu = 2
 *
 * [serial.usart6]
 * pins = "TX on PC6, RX on PC7"
 * flags = ["-DZT_USART=6"]
 * qemu = 5
 */

/* 168 MHz from the internal oscillator, so any crystal or none will do, on a supply of 2.7 to
 * 3.6 V. The serial port runs at 115200 baud. */
#include "zt_board.h"

#define OSCILLATOR_HZ 16000000u
#define PLL_HZ 168000000u
#define BAUD 115200u

/* The USART's address, interrupt, bus and clock bit, then its GPIO port, TX pin and function. */
#if !defined(ZT_USART) || ZT_USART == 1
enum { USART = 0x40011000, INTERRUPT = 37, APB = 2, APB_BIT = 4, GPIO = 0, TX = 9, FUNCTION = 7 };
#elif ZT_USART == 2
enum { USART = 0x40004400, INTERRUPT = 38, APB = 1, APB_BIT = 17, GPIO = 0, TX = 2, FUNCTION = 7 };
#elif ZT_USART == 3
enum { USART = 0x40004800, INTERRUPT = 39, APB = 1, APB_BIT = 18, GPIO = 1, TX = 10, FUNCTION = 7 };
#elif ZT_USART == 6
enum { USART = 0x40011400, INTERRUPT = 71, APB = 2, APB_BIT = 5, GPIO = 2, TX = 6, FUNCTION = 8 };
#else
#error "ZT_USART is 1, 2, 3 or 6."
#endif
enum { RX = TX + 1, APB_DIVIDER = APB == 1 ? 4 : 2 };

#define RCC_CR ZT_REGISTER(0x40023800u)
#define RCC_PLLCFGR ZT_REGISTER(0x40023804u)
#define RCC_CFGR ZT_REGISTER(0x40023808u)
#define RCC_AHB1ENR ZT_REGISTER(0x40023830u)
#define RCC_APB1ENR ZT_REGISTER(0x40023840u)
#define RCC_APB2ENR ZT_REGISTER(0x40023844u)
#define FLASH_ACR ZT_REGISTER(0x40023C00u)
#define PWR_CR ZT_REGISTER(0x40007000u)
#define GPIO_MODER ZT_REGISTER(0x40020000u + 0x400u * GPIO)
#define GPIO_PUPDR ZT_REGISTER(0x4002000Cu + 0x400u * GPIO)
#define GPIO_AFR(pin) ZT_REGISTER(0x40020020u + 0x400u * GPIO + (pin) / 8 * 4)
#define USART_SR ZT_REGISTER(USART + 0x0u)
#define USART_DR ZT_REGISTER(USART + 0x4u)
#define USART_BRR ZT_REGISTER(USART + 0x8u)
#define USART_CR1 ZT_REGISTER(USART + 0xCu)

enum { CR_HSI_READY = 1 << 1, CR_PLL_ON = 1 << 24, CR_PLL_READY = 1 << 25 };
/* 16 MHz / 8 * 168, then / 2 for the core and / 7 for USB. */
enum { PLLCFGR_FIELDS = 0x0F437FFF, PLLCFGR_168_MHZ = 8 | 168 << 6 | 7 << 24 };
enum { CFGR_USE_PLL = 2, CFGR_SOURCE = 3 << 2, CFGR_SOURCE_PLL = 2 << 2 };
enum { CFGR_APB1_QUARTER = 5 << 10, CFGR_APB2_HALF = 4 << 13 };
enum { APB1_PWR = 1 << 28 };
enum { ACR_LATENCY = 7, ACR_FIVE_WAITS = 5, ACR_CACHES = 3 << 9 };
enum { PWR_FULL_VOLTAGE = 1 << 14 };
enum { MODE_ALTERNATE = 2, PULL_UP = 1 };
enum { SR_OVERRUN = 1 << 3, SR_RX_FULL = 1 << 5, SR_TX_EMPTY = 1 << 7 };
enum { CR1_RX = 1 << 2, CR1_TX = 1 << 3, CR1_RX_INTERRUPT = 1 << 5, CR1_ENABLE = 1 << 13 };
enum { PATIENCE = 20000 }; /* some milliseconds; the PLL locks within one */

static uint32_t clock_hz;

/* Silicon starts on its internal oscillator, which stays on. QEMU has no RCC. */
static int is_emulated(void)
{
    return !(RCC_CR & CR_HSI_READY);
}

static int reaches(volatile uint32_t *reg, uint32_t mask, uint32_t value)
{
    for (int tries = 0; tries < PATIENCE; tries++) {
        if ((*reg & mask) == value) {
            return 1;
        }
    }
    return 0;
}

/* Reading the register back gives the peripheral's clock time to start. */
static void enable(volatile uint32_t *reg, uint32_t bit)
{
    *reg |= bit;
    (void)*reg;
}

/* Returns the core's clock, which stays the oscillator's if the PLL does not lock. */
static uint32_t start_clock(void)
{
    if (is_emulated()) {
        return PLL_HZ;
    }
    enable(&RCC_APB1ENR, APB1_PWR);
    PWR_CR |= PWR_FULL_VOLTAGE;
    FLASH_ACR = ACR_FIVE_WAITS | ACR_CACHES;
    RCC_CFGR = CFGR_APB1_QUARTER | CFGR_APB2_HALF;
    /* A bootloader may have left the PLL on, and it takes new settings only while off. */
    reaches(&RCC_CFGR, CFGR_SOURCE, 0);
    RCC_CR &= ~(uint32_t)CR_PLL_ON;
    reaches(&RCC_CR, CR_PLL_READY, 0);
    RCC_PLLCFGR = (RCC_PLLCFGR & ~(uint32_t)PLLCFGR_FIELDS) | PLLCFGR_168_MHZ;
    RCC_CR |= CR_PLL_ON;
    if (reaches(&FLASH_ACR, ACR_LATENCY, ACR_FIVE_WAITS) &&
        reaches(&RCC_CR, CR_PLL_READY, CR_PLL_READY)) {
        RCC_CFGR |= CFGR_USE_PLL;
    }
    return reaches(&RCC_CFGR, CFGR_SOURCE, CFGR_SOURCE_PLL) ? PLL_HZ : OSCILLATOR_HZ;
}

static void set_field(volatile uint32_t *reg, unsigned index, unsigned width, uint32_t value)
{
    const uint32_t mask = (1u << width) - 1;
    *reg = (*reg & ~(mask << index * width)) | value << index * width;
}

static void connect_pin(unsigned pin)
{
    set_field(&GPIO_AFR(pin), pin % 8, 4, FUNCTION);
    set_field(&GPIO_PUPDR, pin, 2, PULL_UP);
    set_field(&GPIO_MODER, pin, 2, MODE_ALTERNATE);
}

void zt_board_init(void)
{
    clock_hz = start_clock();
    enable(&RCC_AHB1ENR, 1u << GPIO);
    enable(APB == 1 ? &RCC_APB1ENR : &RCC_APB2ENR, 1u << APB_BIT);
    connect_pin(TX);
    connect_pin(RX);
    USART_BRR = (clock_hz / APB_DIVIDER + BAUD / 2) / BAUD;
    USART_CR1 = CR1_ENABLE | CR1_TX | CR1_RX | CR1_RX_INTERRUPT;
}

uint32_t zt_board_clock_hz(void)
{
    return clock_hz;
}

/* Reading the status and then the data also clears an overrun. Silicon polls and never sleeps,
 * because a debugger cannot reach a sleeping STM32 to flash it again. */
uint8_t zt_board_read(void)
{
    while (!(USART_SR & (SR_RX_FULL | SR_OVERRUN))) {
        if (is_emulated()) {
            zt_board_sleep(INTERRUPT);
        }
    }
    return (uint8_t)USART_DR;
}

void zt_board_write(uint8_t byte)
{
    while (!(USART_SR & SR_TX_EMPTY)) {
    }
    USART_DR = byte;
}
