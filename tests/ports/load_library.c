/* On Windows: load_library DLL PREFIX loads a controller by its exported names, as
 * runtime/binding.py does, and steps it on each line of standard input. With a GUID after PREFIX,
 * the library is an FMU's. */
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

#include "controller.h"

static HMODULE library;

static void *find(const char *prefix, const char *name)
{
    char symbol[200];
    snprintf(symbol, sizeof symbol, "%s%s", prefix, name);
    void *address = (void *)GetProcAddress(library, symbol);
    if (!address) {
        fprintf(stderr, "%s is not exported\n", symbol);
        exit(1);
    }
    return address;
}

#define CALL(result, prefix, name, ...) ((result(*)(__VA_ARGS__))find(prefix, name))

static int read_values(double *values)
{
    for (int i = 0; i < ZT_NY + ZT_ND; i++) {
        if (scanf("%lf", values + i) != 1) {
            return 0;
        }
    }
    return 1;
}

static void print(int status, const double *u)
{
    printf("%d", status);
    for (int i = 0; i < ZT_NU; i++) {
        printf(" %.17g", u[i]);
    }
    printf("\n");
}

static void run_controller(const char *prefix)
{
    double values[ZT_NY + ZT_ND], u[ZT_NU];
    void *controller = malloc((size_t) * (int *)find("zt_bound_", "size"));
    find("zt_bound_", "step");
    CALL(void, prefix, "_init", void *)(controller);
    while (read_values(values)) {
        print(CALL(int, prefix, "_step", void *, double *, double *, double *)(controller, values,
                                                                               values + ZT_NY, u),
              u);
    }
}

static void run_fmu(const char *guid)
{
    enum { FIRST_INPUT = ZT_NY + ZT_ND + ZT_SETPOINTS, SEQUENTIAL_MASTER = 4 };
    const double period = ZT_MACRO(SAMPLE_TIME);
    double values[ZT_NY + ZT_ND], u[ZT_NU];
    unsigned references[FIRST_INPUT + ZT_NU];
    int status;
    void *fmu = CALL(void *, "fmi2", "Instantiate", const char *, int, const char *, void *, void *,
                     int, int)("test", 1, guid, NULL, NULL, 0, 0);
    for (unsigned i = 0; i < FIRST_INPUT + ZT_NU; i++) {
        references[i] = i;
    }
    typedef int access(void *, unsigned *, size_t, void *);
    ((access *)find("fmi2", "SetBoolean"))(fmu, &(unsigned){SEQUENTIAL_MASTER}, 1, &(int){1});
    for (int step = 0; read_values(values); step++) {
        ((access *)find("fmi2", "SetReal"))(fmu, references, ZT_NY + ZT_ND, values);
        CALL(int, "fmi2", "DoStep", void *, double, double, int)(fmu, step * period, period, 1);
        ((access *)find("fmi2", "GetReal"))(fmu, references + FIRST_INPUT, ZT_NU, u);
        ((access *)find("fmi2", "GetInteger"))(fmu, references, 1, &status);
        print(status, u);
    }
}

int main(int count, char **words)
{
    library = LoadLibraryA(words[1]);
    if (count > 3) {
        run_fmu(words[3]);
    } else {
        run_controller(words[2]);
    }
    return 0;
}
