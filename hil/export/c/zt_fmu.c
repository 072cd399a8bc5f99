/* One generated controller as an FMI 2.0 co-simulation.
 *
 * The communication step that begins at a sample takes that sample, and its outputs then hold until
 * the next. A master that sets the inputs and reads the outputs before it steps gets them at once,
 * from a trial that only the step makes final.
 *
 * FMI 2.0 lets a master read them only after the step, so they may reach the plant a step late. No
 * proof covers a delay that the model lacks, however short, and with one no sample is certified. */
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
    MODELLED_DELAY = TARGETS + ZT_SETPOINTS,
    WISHES,
    REALS = WISHES + ZT_WISHES
};
enum { STATUS, ZONE, ALARMS, INTEGERS };
enum {
    CERTIFIED,
    MODEL_ALARM,
    ENVELOPE_ALARM,
    LIMITS_ALARM,
    SEQUENTIAL,
    USE_WISH,
    OVERRIDDEN,
    UNREACHABLE,
    BOOLEANS = ZT_WISHES ? UNREACHABLE + 1 : USE_WISH
};
enum { SETTABLE = ZT_MACRO(TRACKING) ? INPUTS : SETPOINTS };

typedef struct {
    zt_controller controller, trial;
    zt_status status; /* the controller's own, whatever the timing */
    fmi2Real reals[REALS];
    fmi2Integer integers[INTEGERS];
    fmi2Boolean booleans[BOOLEANS];
    double time, next_sample;
    int is_initialised, has_stepped;
    enum { NOT_NEW, FROM_INITIALISATION, SINCE_INITIALISATION } inputs_are_new; /* at this time */
    int has_trial;    /* the outputs are those of `trial`, from these inputs */
    int was_read;     /* the plant's inputs of that trial were read */
    int reads_first;  /* since the initialisation, the master has read straight after setting */
    int was_mistimed; /* some sample's delay was not the model's */
} zt_state;

typedef struct {
    zt_state state;
    fmi2CallbackFunctions callbacks;
    char name[1]; /* and the rest of it */
} zt_instance;

static zt_state *state_of(fmi2Component component)
{
    return &((zt_instance *)component)->state;
}

static void say(fmi2Component component, fmi2Status status, const char *message)
{
    const zt_instance *instance = component;
    if (instance->callbacks.logger) {
        instance->callbacks.logger(instance->callbacks.componentEnvironment, instance->name, status,
                                   status == fmi2Error ? "logStatusError" : "logStatusWarning",
                                   message);
    }
}

static fmi2Status fail(fmi2Component component, const char *message)
{
    say(component, fmi2Error, message);
    return fmi2Error;
}

static fmi2Status unknown(fmi2Component component)
{
    return fail(component, "No such variable can be read or set.");
}

static fmi2Status too_late(fmi2Component component)
{
    return fail(component, "A parameter cannot change after the first step.");
}

static void start(zt_state *state)
{
    static const fmi2Real values[REALS] = ZT_START_VALUES;
    memset(state, 0, sizeof *state);
    memcpy(state->reals, values, sizeof values);
    ZT_API(init)(&state->controller);
    state->status = ZT_MACRO(UNCERTIFIED);
    state->inputs_are_new = FROM_INITIALISATION;
}

/* Two times this close are the same, but for the master's rounding. */
static double tolerance(const zt_state *state)
{
    return 1e-6 * ZT_MACRO(SAMPLE_TIME) + 64 * DBL_EPSILON * fabs(state->time);
}

static int is_due(const zt_state *state)
{
    return state->time >= state->next_sample - tolerance(state);
}

static zt_status control(zt_state *state, zt_real *values)
{
    const zt_real *x = values + MEASURED, *d = values + DISTURBANCES;
    zt_controller *trial = &state->trial;
#if ZT_MACRO(PLANNER)
    const zt_status status = state->booleans[USE_WISH]
                                 ? ZT_API(filter)(trial, x, d, values + WISHES, values + INPUTS)
                                 : ZT_API(step)(trial, x, d, values + INPUTS);
    state->booleans[OVERRIDDEN] = (ZT_API(flags)(trial) & ZT_MACRO(FLAG_OVERRIDDEN)) != 0;
    state->booleans[UNREACHABLE] = (ZT_API(flags)(trial) & ZT_MACRO(FLAG_UNREACHABLE)) != 0;
    return status;
#else
    return ZT_API(step)(trial, x, d, values + INPUTS);
#endif
}

static void try_sample(zt_state *state)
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
    state->status = control(state, values);
    state->integers[ZONE] = (fmi2Integer)ZT_API(last_zone)(trial);
    state->integers[ALARMS] = (fmi2Integer)ZT_API(alarms)(trial);
    for (int i = MODEL_ALARM; i <= LIMITS_ALARM; i++) {
        state->booleans[i] = state->integers[ALARMS] >> (i - MODEL_ALARM) & 1;
    }
    ZT_API(get_target)(trial, values + TARGETS);
    for (int i = INPUTS; i < MODELLED_DELAY; i++) {
        state->reals[i] = (fmi2Real)values[i];
    }
    state->has_trial = 1;
    state->was_read = 0;
}

/* A certified sample speaks for all later ones. So the timing must be known to last: any master may
 * read the first sample's outputs in time, while it initialises. */
static int timing_is_covered(const zt_state *state)
{
    const int is_prompt = state->booleans[SEQUENTIAL] || state->reads_first;
    return !state->was_mistimed && (state->reals[MODELLED_DELAY] > 0 ? state->has_stepped : is_prompt);
}

/* Where the model counts on the step's delay, no output comes early. */
static zt_state *with_outputs(fmi2Component component)
{
    zt_state *state = state_of(component);
    if (state->inputs_are_new && is_due(state) && state->reals[MODELLED_DELAY] == 0) {
        try_sample(state);
        state->reads_first |= state->inputs_are_new == SINCE_INITIALISATION;
    }
    const int has_proof = state->status <= ZT_MACRO(SHIFTED), is_covered = timing_is_covered(state);
    state->booleans[CERTIFIED] = has_proof && is_covered;
    state->integers[STATUS] =
        (fmi2Integer)(has_proof && !is_covered ? ZT_MACRO(UNCERTIFIED) : state->status);
    return state;
}

/* For the step that takes a sample. */
static void check_timing(fmi2Component component, double step)
{
    zt_state *state = state_of(component);
    const double modelled = state->reals[MODELLED_DELAY];
    const int is_prompt = state->booleans[SEQUENTIAL] || (state->has_trial && state->was_read);
    const int has_skipped = state->has_stepped && state->time > state->next_sample + tolerance(state);
    if (!has_skipped && fabs((is_prompt ? 0 : step) - modelled) <= 1e-9 * modelled) {
        return;
    }
    if (ZT_MACRO(CERTIFIED) && !state->was_mistimed) {
        say(component, fmi2Warning,
            "No sample is certified from here on: the outputs may reach the plant at another time "
            "than the design assumes. See the parameters sequential_master and modelled_delay.");
    }
    state->was_mistimed = 1;
}

FMI2_Export fmi2Status fmi2DoStep(fmi2Component component, fmi2Real time, fmi2Real step,
                                  fmi2Boolean final)
{
    zt_state *state = state_of(component);
    (void)final;
    state->time = time;
    const int due = is_due(state);
    const double next = due ? time + ZT_MACRO(SAMPLE_TIME) : state->next_sample;
    if (!(step > 0 && time + step <= next + tolerance(state))) {
        return fail(component, "A communication step must not pass over a sample. Make it a whole "
                               "fraction of the sample time, " ZT_SAMPLE_TIME_TEXT " s.");
    }
    if (due) {
        check_timing(component, step);
        try_sample(state);
        state->controller = state->trial;
    }
    state->next_sample = next;
    state->time = time + step;
    state->has_stepped = 1;
    state->inputs_are_new = NOT_NEW;
    state->has_trial = 0;
    return fmi2OK;
}

static void note_input(zt_state *state, int has_changed)
{
    state->has_trial &= !has_changed;
    state->inputs_are_new = state->is_initialised ? SINCE_INITIALISATION : FROM_INITIALISATION;
}

FMI2_Export fmi2Status fmi2SetReal(fmi2Component component, const fmi2ValueReference which[],
                                   size_t count, const fmi2Real values[])
{
    zt_state *state = state_of(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= REALS || (which[i] >= SETTABLE && which[i] < MODELLED_DELAY)) {
            return unknown(component);
        }
        const int has_changed = state->reals[which[i]] != values[i];
        if (which[i] != MODELLED_DELAY) {
            note_input(state, has_changed);
        } else if (has_changed && state->has_stepped) {
            return too_late(component);
        } else if (!(values[i] >= 0 && values[i] <= ZT_SHORTEST_DELAY)) {
            return fail(component, "modelled_delay must lie between 0 and the shortest `delay` of "
                                   "the design's inputs.");
        }
        state->reals[which[i]] = values[i];
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetBoolean(fmi2Component component, const fmi2ValueReference which[],
                                      size_t count, const fmi2Boolean values[])
{
    zt_state *state = state_of(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= BOOLEANS || (which[i] != SEQUENTIAL && which[i] != USE_WISH)) {
            return unknown(component);
        }
        const int has_changed = state->booleans[which[i]] != !!values[i];
        if (which[i] == USE_WISH) {
            note_input(state, has_changed);
        } else if (has_changed && state->has_stepped) {
            return too_late(component);
        }
        state->booleans[which[i]] = !!values[i];
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetReal(fmi2Component component, const fmi2ValueReference which[],
                                   size_t count, fmi2Real values[])
{
    zt_state *state = with_outputs(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= REALS) {
            return unknown(component);
        }
        state->was_read |= which[i] >= INPUTS && which[i] < TARGETS;
        values[i] = state->reals[which[i]];
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetInteger(fmi2Component component, const fmi2ValueReference which[],
                                      size_t count, fmi2Integer values[])
{
    const zt_state *state = with_outputs(component);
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
    const zt_state *state = with_outputs(component);
    for (size_t i = 0; i < count; i++) {
        if (which[i] >= BOOLEANS) {
            return unknown(component);
        }
        values[i] = state->booleans[which[i]];
    }
    return fmi2OK;
}

FMI2_Export fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid,
                                          fmi2String resources,
                                          const fmi2CallbackFunctions *callbacks,
                                          fmi2Boolean visible, fmi2Boolean logging)
{
    (void)resources, (void)visible, (void)logging;
    zt_instance *instance = name ? calloc(1, sizeof *instance + strlen(name)) : NULL;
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

FMI2_Export fmi2Status fmi2ExitInitializationMode(fmi2Component component)
{
    state_of(component)->is_initialised = 1;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2Reset(fmi2Component component)
{
    start(state_of(component));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetFMUstate(fmi2Component component, fmi2FMUstate *saved)
{
    if (!*saved && !(*saved = malloc(sizeof(zt_state)))) {
        return fail(component, "Out of memory.");
    }
    memcpy(*saved, state_of(component), sizeof(zt_state));
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetFMUstate(fmi2Component component, fmi2FMUstate saved)
{
    if (!saved) {
        return fail(component, "There is no saved state.");
    }
    memcpy(state_of(component), saved, sizeof(zt_state));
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
ANSWER(fmi2OK, fmi2Terminate, (fmi2Component c))
ANSWER(fmi2OK, fmi2SetDebugLogging, (fmi2Component c, fmi2Boolean on, size_t n, const fmi2String v[]))
ANSWER(NONE_OF_THAT_TYPE, fmi2SetInteger, (REFERENCES, const fmi2Integer v[]))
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
