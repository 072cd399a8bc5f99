/* As much of a 32-bit Arduino core as the Control sketch uses. Each analogRead takes a part of the
 * full scale from standard input, and the run ends with that input. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define F(text) text
#define constrain(value, low, high) ((value) < (low) ? (low) : (value) > (high) ? (high) : (value))

enum { OUTPUT, A0, A1 };

#ifdef ESP32
int resolution = 12;
#else
int resolution = 10;
#endif
uint32_t now_us;

struct {
    void begin(long) {}
    void print(const char *text) { fputs(text, stdout); }
    void print(char letter) { putchar(letter); }
    void print(double value, int digits) { printf("%.*f", digits, value); }
    template <class Integer> void print(Integer value) { printf("%ld", (long)value); }
    template <class Any> void println(Any value) { print(value), print('\n'); }
} Serial;

uint32_t micros() { return now_us; }
void pinMode(int, int) {}
void analogWrite(int, int) {}
void analogReadResolution(int bits) { resolution = bits; }

int analogRead(int)
{
    double share;
    if (scanf("%lf", &share) != 1) {
        exit(0);
    }
    return (int)lround(share * ((1 << resolution) - 1));
}

void setup();
void loop();

int main()
{
    for (setup();; now_us += 1000) {
        loop();
    }
}
