/* One generated controller as an FMI 2.0 co-simulation.
 *
 * The communication step that begins at a sample takes that sample, and its outputs then hold until
 * the next. A master that sets the inputs and reads the outputs before it steps gets them at once,
 * from a trial that only the step makes final. */
#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "controller.h"

#ifdef ZT_STANDALONE
#include "zt_fmi2.h"
#else
#include "fmi2Functions.h"
#endif

/* The value references of each type, as in modelDescription.xml. */
enum {
    MEASURED = 0,
    DISTURBANCES = MEASURED + ZT_NY,
    SETPOINTS = DISTURBANCES + ZT_ND,
    INPUTS = SETPOINTS + ZT_SETPOINTS,
    TARGETS = INPUTS + ZT_NU,
    REALS = TARGETS + ZT_SETPOINTS
};
enum { STATUS, ZONE, ALARMS, INTEGERS };
enum { CERTIFIED, MODEL_ALARM, ENVELOPE_ALARM, LIMITS_ALARM, BOOLEANS };
enum { SETTABLE = ZT_MACRO(TRACKING) ? INPUTS : SETPOINTS };

typedef struct {
    zt_controller controller, trial;
    fmi2Real reals[REALS];
    fmi2Integer integers[INTEGERS];
    double time, next_sample;
    int inputs_are_new; /* they were set at this time */
    int has_trial;      /* the outputs are those of `trial`, from these inputs */
} state_t;

typedef struct {
    state_t state;
    fmi2CallbackFunctions callbacks;
    char name[1]; /* and the rest of it */
} instance_t;

static state_t *state_of(fmi2Component component)
{
    return &((instance_t *)component)->state;
}

static fmi2Status fail(fmi2Component component, const char *message)
{
    const instance_t *instance = component;
    if (instance->callbacks.logger) {
        instance->callbacks.logger(instance->callbacks.componentEnvironment, instance->name,
                                   fmi2Error, "logStatusError", message);
    }
    return fmi2Error;
}

static fmi2Status unknown(fmi2Component component)
{
    return fail(component, "No such variable can be read or set.");
}

static void start(state_t *state)
{
    static const fmi2Real values[REALS] = ZT_START_VALUES;
    memset(state, 0, sizeof *state);
    memcpy(state->reals, values, sizeof values);
    ZT_API(init)(&state->controller);
    state->inputs_are_new = 1;
}

/* Two times this close are the same, but for the master's rounding. */
static double tolerance(const state_t *state)
{
    return 1e-6 * ZT_MACRO(SAMPLE_TIME) + 64 * DBL_EPSILON * fabs(state->time);
}

static int is_due(const state_t *state)
{
    return state->time >= state->next_sample - tolerance(state);
}

static void try_sample(state_t *state)
{
    zt_controller *trial = &state->trial;
    zt_real values[REALS];
    if (state->has_trial) {
        return;
    }
    for (int i = 0; i < REALS; i++) {
        values[i] = (zt_real)state->reals[i];
    }
    *trial = state->controller;
    ZT_API(set_setpoint)(trial, values + SETPOINTS);
    state->integers[STATUS] =
        (fmi2Integer)ZT_API(step)(trial, values + MEASURED, values + DISTURBANCES, values + INPUTS);
    state->integers[ZONE] = (fmi2Integer)ZT_API(last_zone)(trial);
    state->integers[ALARMS] = (fmi2Integer)ZT_API(alarms)(trial);
    ZT_API(get_target)(trial, values + TARGETS);
    for (int i = INPUTS; i < REALS; i++) {
        state->reals[i] = (fmi2Real)values[i];
    }
    state->has_trial = 1;
}

static const state_t *with_outputs(fmi2Component component)
{
    state_t *state = state_of(component);
    if (state->inputs_are_new && is_due(state)) {
        try_sample(state);
    }
    return state;
}

FMI2_Export fmi2Status fmi2DoStep(fmi2Component component, fmi2Real time, fmi2Real step,
                                  fmi2Boolean final)
{
    state_t *state = state_of(component);
    (void)final;
    state->time = time;
    const int due = is_due(state);
    const double next = due ? time + ZT_MACRO(SAMPLE_TIME) : state->next_sample;
    if (!(step > 0 && time + step <= next + tolerance(state))) {
        return fail(component, "A communication step must not pass over a sample. Make it the "
                               "sample time, " ZT_SAMPLE_TIME_TEXT " s, or a whole fraction of that.");
    }
    if (due) {
        try_sample(state);
        state->controller = state->trial;
    }
    state->next_sample = next;
    state->time = time + step;
    state->inputs_are_new = state->has_trial = 0;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetReal(fmi2Component component, const fmi2ValueReference which[],
                                   size_t count, const fmi2Real values[])
{
    state_t *state = state_of(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= SETTABLE) {
            return unknown(component);
        }
        state->has_trial &= state->reals[which[i]] == values[i];
        state->reals[which[i]] = values[i];
        state->inputs_are_new = 1;
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetReal(fmi2Component component, const fmi2ValueReference which[],
                                   size_t count, fmi2Real values[])
{
    const state_t *state = with_outputs(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= REALS) {
            return unknown(component);
        }
        values[i] = state->reals[which[i]];
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetInteger(fmi2Component component, const fmi2ValueReference which[],
                                      size_t count, fmi2Integer values[])
{
    const state_t *state = with_outputs(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= INTEGERS) {
            return unknown(component);
        }
        values[i] = state->integers[which[i]];
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetBoolean(fmi2Component component, const fmi2ValueReference which[],
                                      size_t count, fmi2Boolean values[])
{
    const state_t *state = with_outputs(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= BOOLEANS) {
            return unknown(component);
        }
        values[i] = which[i] == CERTIFIED ? state->integers[STATUS] <= ZT_MACRO(SHIFTED)
                                          : state->integers[ALARMS] >> (which[i] - MODEL_ALARM) & 1;
    }
    return fmi2OK;
}

FMI2_Export fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                                          fmi2String resources,
                                          const fmi2CallbackFunctions *callbacks,
                                          fmi2Boolean visible, fmi2Boolean logging)
{
    (void)resources, (void)visible, (void)logging;
    instance_t *instance = name ? calloc(1, sizeof *instance + strlen(name)) : NULL;
    if (!instance) {
        return NULL;
    }
    memcpy(instance->name, name, strlen(name));
    if (callbacks) {
        memcpy(&instance->callbacks, callbacks, sizeof *callbacks);
    }
    if (type != fmi2CoSimulation || !guid || strcmp(guid, ZT_GUID) != 0) {
        fail(instance, "This binary is for the co-simulation with the GUID " ZT_GUID ".");
        free(instance);
        return NULL;
    }
    start(&instance->state);
    return instance;
}

FMI2_Export void fmi2FreeInstance(fmi2Component component)
{
    free(component);
}

FMI2_Export fmi2Status fmi2SetupExperiment(fmi2Component component, fmi2Boolean has_tolerance,
                                           fmi2Real relative, fmi2Real time, fmi2Boolean has_end,
                                           fmi2Real end)
{
    (void)has_tolerance, (void)relative, (void)has_end, (void)end;
    state_of(component)->time = state_of(component)->next_sample = time;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2Reset(fmi2Component component)
{
    start(state_of(component));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetFMUstate(fmi2Component component, fmi2FMUstate *saved)
{
    if (!*saved && !(*saved = malloc(sizeof(state_t)))) {
        return fail(component, "Out of memory.");
    }
    memcpy(*saved, state_of(component), sizeof(state_t));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetFMUstate(fmi2Component component, fmi2FMUstate saved)
{
    if (!saved) {
        return fail(component, "There is no saved state.");
    }
    memcpy(state_of(component), saved, sizeof(state_t));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2FreeFMUstate(fmi2Component component, fmi2FMUstate *saved)
{
    (void)component;
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return fmi2OK;
}

FMI2_Export const char *fmi2GetTypesPlatform(void)
{
    return "default";
}

FMI2_Export const char *fmi2GetVersion(void)
{
    return "2.0";
}

/* FMI asks for all the rest, though a controller has no use for them. */
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wunused-parameter"
#elif defined(_MSC_VER)
#pragma warning(disable : 4100)
#endif

#define ANSWER(result, function, parameters) \
    FMI2_Export fmi2Status function parameters { return result; }
#define NONE_OF_THAT_TYPE (n ? unknown(c) : fmi2OK)
#define UNSUPPORTED fail(c, "This FMU does not have that capability.")
#define REFERENCES fmi2Component c, const fmi2ValueReference r[], size_t n

ANSWER(fmi2OK, fmi2EnterInitializationMode, (fmi2Component c))
ANSWER(fmi2OK, fmi2ExitInitializationMode, (fmi2Component c))
ANSWER(fmi2OK, fmi2Terminate, (fmi2Component c))
ANSWER(fmi2OK, fmi2SetDebugLogging, (fmi2Component c, fmi2Boolean on, size_t n, const fmi2String v[]))
ANSWER(NONE_OF_THAT_TYPE, fmi2SetInteger, (REFERENCES, const fmi2Integer v[]))
ANSWER(NONE_OF_THAT_TYPE, fmi2SetBoolean, (REFERENCES, const fmi2Boolean v[]))
ANSWER(NONE_OF_THAT_TYPE, fmi2SetString, (REFERENCES, const fmi2String v[]))
ANSWER(NONE_OF_THAT_TYPE, fmi2GetString, (REFERENCES, fmi2String v[]))
ANSWER(UNSUPPORTED, fmi2CancelStep, (fmi2Component c))
ANSWER(UNSUPPORTED, fmi2SerializedFMUstateSize, (fmi2Component c, fmi2FMUstate s, size_t *n))
ANSWER(UNSUPPORTED, fmi2SerializeFMUstate, (fmi2Component c, fmi2FMUstate s, fmi2Byte v[], size_t n))
ANSWER(UNSUPPORTED, fmi2DeSerializeFMUstate,
       (fmi2Component c, const fmi2Byte v[], size_t n, fmi2FMUstate *s))
ANSWER(UNSUPPORTED, fmi2GetDirectionalDerivative,
       (REFERENCES, const fmi2ValueReference by[], size_t m, const fmi2Real d[], fmi2Real v[]))
ANSWER(UNSUPPORTED, fmi2SetRealInputDerivatives,
       (REFERENCES, const fmi2Integer order[], const fmi2Real v[]))
ANSWER(UNSUPPORTED, fmi2GetRealOutputDerivatives,
       (REFERENCES, const fmi2Integer order[], fmi2Real v[]))
ANSWER(fmi2Discard, fmi2GetStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Status *v))
ANSWER(fmi2Discard, fmi2GetRealStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Real *v))
ANSWER(fmi2Discard, fmi2GetIntegerStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Integer *v))
ANSWER(fmi2Discard, fmi2GetBooleanStatus, (fmi2Component c, const fmi2StatusKind k, fmi2Boolean *v))
ANSWER(fmi2Discard, fmi2GetStringStatus, (fmi2Component c, const fmi2StatusKind k, fmi2String *v))
