/* Runs the sketch under simavr.
 *
 *     simulator SKETCH.elf LINK    in real time, with its serial port on a pseudo-terminal
 *     simulator SKETCH.elf         in steps that standard input asks for, so that a run repeats exactly
 *
 * Prints, with simulated microseconds first: "T pulse CHANNEL WIDTH_US" at the end of each pulse, "T enable LEVEL",
 * and "T heard" when the host sends something. SIGUSR1 presses the stop button and SIGUSR2 lets it go. SIGURG taps the
 * open button. If the environment names a file in EEPROM, the chip's EEPROM is kept there between runs.
 *
 * A step is a line "MICROSECONDS PRESSED COUNT BYTE...", all decimal; PRESSED has 1 for stop and 2 for open. It prints
 * "T sent BYTE" for each byte that the sketch sends, and ends with "T done".
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <pty.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_eeprom.h>
#include <simavr/avr_extint.h>
#include <simavr/avr_ioport.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

#define CYCLES_PER_US 16
#define BOOT_US 2000 /* until setup() has opened the serial port */
#define TAP_MS 100
#define BYTE_US 100 /* a little over one byte at 115200 baud */

static const struct { char port; int bit; } SERVO_PINS[] = {{'D', 3}, {'D', 5}, {'D', 6}, {'B', 1}, {'B', 2}, {'B', 3}};

static avr_t *avr;
static int terminal = -1;
static avr_cycle_count_t rose[6];
static unsigned char heard[4096];
static ssize_t heard_size, heard_at;
static volatile sig_atomic_t pressed, open_ms, running = 1;

static unsigned long long now_us(void) { return avr->cycle / CYCLES_PER_US; }

static avr_irq_t *pin(char port, int bit) { return avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(port), bit); }

static avr_irq_t *uart(int which) { return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which); }

static void on_servo(avr_irq_t *irq, uint32_t level, void *channel) {
    avr_cycle_count_t *since = channel;
    if (level && !*since) *since = avr->cycle;
    if (!level && *since) {
        printf("%llu pulse %d %.1f\n", now_us(), (int)(since - rose), (double)(avr->cycle - *since) / CYCLES_PER_US);
        *since = 0;
    }
}

static void on_enable(avr_irq_t *irq, uint32_t level, void *unused) {
    static uint32_t before;
    if (!level != !before) printf("%llu enable %d\n", now_us(), level != 0);
    before = level;
}

static void on_sent(avr_irq_t *irq, uint32_t value, void *unused) {
    unsigned char byte = value;
    if (terminal < 0) printf("%llu sent %d\n", now_us(), byte);
    else if (write(terminal, &byte, 1) < 0) return; /* nobody is reading, and a real port overruns too */
}

static void on_signal(int number) {
    if (number == SIGUSR1 || number == SIGUSR2) pressed = number == SIGUSR1;
    else if (number == SIGURG) open_ms = TAP_MS;
    else running = 0;
}

static avr_cycle_count_t feed_byte(avr_t *unused, avr_cycle_count_t when, void *none) {
    if (heard_at < heard_size) avr_raise_irq(uart(UART_IRQ_INPUT), heard[heard_at++]);
    return when + BYTE_US * CYCLES_PER_US;
}

static void no_sleep(avr_t *unused, avr_cycle_count_t cycles) {}

/* Wait for the wall clock. After a stall it carries on from there: racing to catch up would starve the heartbeat. */
static void keep_pace(void) {
    static long long offset_us;
    struct timespec wall;
    clock_gettime(CLOCK_MONOTONIC, &wall);
    long long ahead_us = now_us() + offset_us - (wall.tv_sec * 1000000LL + wall.tv_nsec / 1000);
    if (ahead_us < -10000) offset_us -= ahead_us;
    if (ahead_us > 0) usleep(ahead_us);
}

static void run_for(unsigned duration_us) {
    /* The buttons are outside the chip, so they overrule the pins' pull-ups. */
    avr_ioport_external_t buttons = {.name = 'D', .mask = 1 << 2 | 1 << 7, .value = pressed << 2 | !open_ms << 7};
    avr_ioctl(avr, AVR_IOCTL_IOPORT_SET_EXTERNAL('D'), &buttons);
    avr_raise_irq(pin('D', 2), pressed);
    avr_raise_irq(pin('D', 7), !open_ms);
    for (unsigned long long end_us = now_us() + duration_us; running && now_us() < end_us;)
        if (avr_run(avr) == cpu_Crashed) running = 0;
}

static int run_in_steps(void) {
    unsigned duration_us, button, count;
    while (running && scanf("%u %u %u", &duration_us, &button, &count) == 3) {
        if (heard_at >= heard_size) heard_at = heard_size = 0;
        if (count) printf("%llu heard\n", now_us());
        while (count--)
            if (heard_size == sizeof heard || scanf("%hhu", heard + heard_size++) != 1) return 1;
        pressed = button & 1;
        open_ms = button & 2;
        run_for(duration_us);
        printf("%llu done\n", now_us());
        fflush(stdout);
    }
    return 0;
}

static int run_in_real_time(const char *link) {
    struct termios raw = {0};
    int client;
    setvbuf(stdout, NULL, _IOLBF, 0);
    for (int *number = (int[]){SIGUSR1, SIGUSR2, SIGURG, SIGINT, SIGTERM, SIGHUP, 0}; *number; number++) signal(*number, on_signal);
    cfmakeraw(&raw);
    if (openpty(&terminal, &client, NULL, &raw, NULL) || symlink(ttyname(client), link)) {
        perror(link);
        return 1;
    }
    fcntl(terminal, F_SETFL, O_NONBLOCK);
    while (running) {
        if (heard_at >= heard_size) {
            heard_at = 0;
            heard_size = read(terminal, heard, sizeof heard);
            if (heard_size > 0) printf("%llu heard\n", now_us());
        }
        run_for(1000);
        if (open_ms) open_ms--;
        keep_pace();
    }
    unlink(link);
    return 0;
}

static void exchange_eeprom(int saving) {
    static uint8_t bytes[1024];
    avr_eeprom_desc_t eeprom = {.ee = bytes, .size = sizeof bytes};
    FILE *file = getenv("EEPROM") ? fopen(getenv("EEPROM"), saving ? "wb" : "rb") : NULL;
    if (!file) return;
    if (saving) {
        avr_ioctl(avr, AVR_IOCTL_EEPROM_GET, &eeprom);
        fwrite(bytes, sizeof bytes, 1, file);
    } else if (fread(bytes, sizeof bytes, 1, file)) {
        avr_ioctl(avr, AVR_IOCTL_EEPROM_SET, &eeprom);
    }
    fclose(file);
}

int main(int count, char **arguments) {
    static elf_firmware_t sketch;
    uint32_t no_flags = 0;
    if (count < 2 || count > 3 || elf_read_firmware(arguments[1], &sketch)) {
        fprintf(stderr, "usage: simulator SKETCH.elf [LINK]\n");
        return 2;
    }
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    sketch.frequency = CYCLES_PER_US * 1000000;
    avr_load_firmware(avr, &sketch);
    avr->sleep = no_sleep;
    /* Otherwise simavr looks at D2 and D3 in every cycle while they are low, for interrupts that the sketch never uses. */
    for (int i = 0; i < 2; i++) avr_extint_set_strict_lvl_trig(avr, i, 0);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), on_sent, NULL);
    avr_irq_register_notify(pin('D', 4), on_enable, NULL);
    for (int i = 0; i < 6; i++) avr_irq_register_notify(pin(SERVO_PINS[i].port, SERVO_PINS[i].bit), on_servo, rose + i);
    avr_cycle_timer_register(avr, 1, feed_byte, NULL);
    exchange_eeprom(0);
    run_for(BOOT_US);
    int failed = count == 3 ? run_in_real_time(arguments[2]) : run_in_steps();
    exchange_eeprom(1);
    return failed || avr->state == cpu_Crashed;
}
