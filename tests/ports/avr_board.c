/* An Arduino under simavr: avr_board CHIP ELF serial|analog.
 *
 * `serial` joins the serial port to standard input and output. `analog` prints what the board
 * sends, and before each conversion reads the voltage from standard input, in millivolts. After
 * each line that the board ends, it prints one of its own: the cycle, and the Uno's duty on pin 3.
 * On SIGTERM or at the end of standard input, it prints the deepest stack to standard error. */
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { PORTD = 0x2B, TCCR2A = 0xB0, OCR2B = 0xB4, PWM_ON_PIN_3 = 1 << 5, BYTE_CYCLES = 2000 };

static avr_t *avr;
static int analog;
static unsigned lowest_stack = 0xFFFF;

static void finish(void)
{
    fprintf(stderr, "stack %u\n", avr->ramend - lowest_stack);
    exit(0);
}

static void on_signal(int number)
{
    finish();
}

static int duty(void)
{
    return avr->data[TCCR2A] & PWM_ON_PIN_3 ? avr->data[OCR2B] : 255 * (avr->data[PORTD] >> 3 & 1);
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *unused)
{
    putchar((int)value);
    if (analog && value == '\n') {
        printf("%llu %d\n", (unsigned long long)avr->cycle, duty());
    }
    fflush(stdout);
}

static void on_conversion(avr_irq_t *irq, uint32_t value, void *unused)
{
    const union {
        uint32_t word;
        avr_adc_mux_t mux;
    } started = {value};
    unsigned millivolts;
    if (scanf("%u", &millivolts) != 1) {
        finish();
    }
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, started.mux.src), millivolts);
}

static void pass_byte(void)
{
    struct pollfd line = {.fd = STDIN_FILENO, .events = POLLIN};
    unsigned char byte;
    if (poll(&line, 1, 0) > 0) {
        if (read(STDIN_FILENO, &byte, 1) != 1) {
            finish();
        }
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), byte);
    }
}

static void quiet(avr_t *from, const int level, const char *format, va_list values) {}

int main(int count, char **words)
{
    static elf_firmware_t firmware;
    uint32_t flags = 0;
    unsigned last = 0, lasted = 0;

    avr_global_logger_set(quiet);
    if (count != 4 || elf_read_firmware(words[2], &firmware) != 0) {
        return 2;
    }
    signal(SIGTERM, on_signal);
    analog = strcmp(words[3], "analog") == 0;
    avr = avr_make_mcu_by_name(words[1]);
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = 16000000;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT),
                            on_byte, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER),
                            on_conversion, NULL);

    for (avr_cycle_count_t next_byte = 10 * BYTE_CYCLES;;) {
        const int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) {
            return 1;
        }
        /* The stack pointer is written in two halves, so only a value that lasts counts. */
        const unsigned stack = avr->data[R_SPL] | avr->data[R_SPH] << 8;
        lasted = stack == last ? lasted + 1 : 0;
        last = stack;
        if (lasted >= 2 && stack < lowest_stack) {
            lowest_stack = stack;
        }
        if (!analog && avr->cycle >= next_byte) {
            next_byte = avr->cycle + BYTE_CYCLES;
            pass_byte();
        }
    }
}
