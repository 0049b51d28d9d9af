/* A tank for FMI 2 or 3 co-simulation: area * d(level)/dt = u[1] * open + u[2] - drain * level.
   It is strict about the order of calls and about time. STEP is the only step that it takes, if not 0. */
#include <math.h>
#include <stdlib.h>

enum { U1, U2, AREA, DRAIN, LEVEL, OPEN, STEPS, UNUSED, COUNT };
enum { OK, DISCARD = 2, ERROR };

#if FMI == 2
#include "fmi2Functions.h"
typedef fmi2CallbackLogger Logger;
#define LOG(t, text) (t)->log(NULL, "tank", ERROR, "error", "%s", text)
#else
#include "fmi3Functions.h"
typedef fmi3LogMessageCallback Logger;
#define LOG(t, text) (t)->log(NULL, ERROR, "error", text)
#endif

typedef struct { double v[COUNT], time; int running; Logger log; } Tank;

static void *create(Logger log) {
    Tank *t = malloc(sizeof *t);
    *t = (Tank){{1, 2, 120, 1, 0, 1, 0, NAN}, 0, 0, log};
    return t;
}
static int fail(Tank *t, const char *why) { LOG(t, why); return ERROR; }
static double rest(Tank *t) { return (t->v[U1] * t->v[OPEN] + t->v[U2]) / t->v[DRAIN]; }
static int begin(Tank *t) { t->v[LEVEL] = rest(t); t->running = 1; return OK; }
static int overflows(Tank *t) { return t->v[LEVEL] > 20; }

static int set(Tank *t, unsigned reference, double value) {
    if (reference == AREA && t->running) return fail(t, "the area is fixed");
    t->v[reference] = value;
    return OK;
}

static int step(Tank *t, double time, double size) {
    if (!t->running || fabs(time - t->time) > 1e-9) return fail(t, "wrong time");
    if (STEP && size != STEP) return fail(t, "wrong step");
    if (t->v[U2] < 0) return fail(t, "the feed runs backwards");
    t->v[LEVEL] = rest(t) + (t->v[LEVEL] - rest(t)) * exp(-size * t->v[DRAIN] / t->v[AREA]);
    t->time += size;
    t->v[STEPS]++;
    return OK;
}

#define V(c) ((Tank *)c)->v
#if FMI == 2
void *fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                      const fmi2CallbackFunctions *callbacks, int visible, int logging) {
    return create(callbacks->logger);
}
void fmi2FreeInstance(void *c) { free(c); }
fmi2Status fmi2SetupExperiment(void *c, int a, double tolerance, double start, int b, double stop) {
    ((Tank *)c)->time = start;
    return fmi2OK;
}
fmi2Status fmi2EnterInitializationMode(void *c) { return fmi2OK; }
fmi2Status fmi2ExitInitializationMode(void *c) { return begin(c); }
fmi2Status fmi2Terminate(void *c) { return fmi2OK; }
fmi2Status fmi2GetReal(void *c, const unsigned r[], size_t n, double x[]) { *x = V(c)[*r]; return fmi2OK; }
fmi2Status fmi2GetInteger(void *c, const unsigned r[], size_t n, int x[]) { *x = V(c)[*r]; return fmi2OK; }
fmi2Status fmi2SetReal(void *c, const unsigned r[], size_t n, const double x[]) { return set(c, *r, *x); }
fmi2Status fmi2SetBoolean(void *c, const unsigned r[], size_t n, const int x[]) { return set(c, *r, *x); }
fmi2Status fmi2DoStep(void *c, double time, double size, int final) {
    int status = step(c, time, size);
    return status ? status : overflows(c) ? DISCARD : OK;
}
fmi2Status fmi2GetBooleanStatus(void *c, const fmi2StatusKind kind, int *x) {
    *x = kind == fmi2Terminated && overflows(c);
    return fmi2OK;
}
#else
void *fmi3InstantiateCoSimulation(fmi3String name, fmi3String token, fmi3String resources, bool visible,
                                  bool logging, bool events, bool early, const uint32_t required[], size_t n,
                                  void *environment, Logger log, fmi3IntermediateUpdateCallback update) {
    return create(log);
}
void fmi3FreeInstance(void *c) { free(c); }
fmi3Status fmi3EnterInitializationMode(void *c, bool a, double tolerance, double start, bool b, double stop) {
    ((Tank *)c)->time = start;
    return fmi3OK;
}
fmi3Status fmi3ExitInitializationMode(void *c) { return begin(c); }
fmi3Status fmi3Terminate(void *c) { return fmi3OK; }
fmi3Status fmi3GetFloat64(void *c, const uint32_t r[], size_t n, double x[], size_t m) { *x = V(c)[*r]; return fmi3OK; }
fmi3Status fmi3GetInt32(void *c, const uint32_t r[], size_t n, int32_t x[], size_t m) { *x = V(c)[*r]; return fmi3OK; }
fmi3Status fmi3SetFloat64(void *c, const uint32_t r[], size_t n, const double x[], size_t m) {
    if (m != (*r == U1 ? 2 : 1)) return fail(c, "wrong size"); /* here u is one array */
    return *r == U1 ? set(c, U1, x[0]) | set(c, U2, x[1]) : set(c, *r, *x);
}
fmi3Status fmi3SetBoolean(void *c, const uint32_t r[], size_t n, const bool x[], size_t m) { return set(c, *r, *x); }
fmi3Status fmi3DoStep(void *c, double time, double size, bool final, bool *event, bool *ended, bool *early,
                      double *reached) {
    int status = step(c, time, size);
    *event = *early = false, *ended = overflows(c), *reached = time + size;
    return status;
}
#endif
