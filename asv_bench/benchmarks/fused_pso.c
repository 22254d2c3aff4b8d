/* A yardstick for one thread: the paper's PSO on the Augmented Lagrangian, fused into one loop and
 * compiled for one problem and for this processor. Prints nanoseconds an evaluation, update included.
 *
 *   cc -O3 -march=native -ffast-math -fopenmp-simd -DGRIEWANK2D fused_pso.c -lm
 *
 * The other problems are -DDROP_WAVE, -DPOWER_TERMS, -DQUADRATIC and -DDOUBLE_INTEGRATOR.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { LANES = 64, POPULATION = 4096, BLOCKS = POPULATION / LANES, GENERATIONS = 100 };
typedef double row[LANES]; /* one number for each point of a block; a block is also a neighbourhood */

#define EACH _Pragma("omp simd") for (int b = 0; b < LANES; b++)
#define SQUARE(a) ((a) * (a))

/* A problem gives its sizes, its bounds, and model(): f and the constraints c, equalities first. */
#if defined GRIEWANK2D
enum { VARIABLES = 2, EQUALITIES = 0, CONSTRAINTS = 1 };
static double lower(int j) { return -100; }
static double upper(int j) { return 100; }
static void model(row *x, row f, row *c) {
  EACH {
    f[b] = 1 + (SQUARE(x[0][b]) + SQUARE(x[1][b])) / 4000 - cos(x[0][b]) * cos(x[1][b] / sqrt(2));
    c[0][b] = SQUARE(x[0][b] - 10) + SQUARE(x[1][b] - 10) - 200;
  }
}
#elif defined DROP_WAVE
enum { VARIABLES = 2, EQUALITIES = 1, CONSTRAINTS = 1 };
static double lower(int j) { return -10; }
static double upper(int j) { return 10; }
static void model(row *x, row f, row *c) {
  EACH {
    double r = SQUARE(x[0][b]) + SQUARE(x[1][b]);
    f[b] = -(1 + cos(12 * sqrt(r))) / (0.5 * r + 2);
    c[0][b] = SQUARE(x[0][b] - 3) + SQUARE(x[1][b] - 3) - 4;
  }
}
#elif defined POWER_TERMS
enum { VARIABLES = 4, EQUALITIES = 1, CONSTRAINTS = 3 };
static double lower(int j) { return 0; }
static double upper(int j) { return (double[]){3, 100, 100, 1}[j]; }
static void model(row *x, row f, row *c) {
  EACH { /* 1e-300 keeps the vector pow off its slow path for zero */
    f[b] = pow(x[0][b] + 1e-300, .6) + pow(x[1][b] + 1e-300, .6) - 6 * x[0][b] - 4 * x[2][b] + 3 * x[3][b];
    c[0][b] = x[1][b] - 3 * x[0][b] - 3 * x[2][b];
    c[1][b] = x[0][b] + 2 * x[2][b] - 4;
    c[2][b] = x[1][b] + 2 * x[3][b] - 4;
  }
}
#elif defined QUADRATIC
enum { VARIABLES = 6, EQUALITIES = 0, CONSTRAINTS = 6 };
static double lower(int j) { return (double[]){0, 0, 1, 0, 1, 0}[j]; }
static double upper(int j) { return (double[]){100, 100, 5, 6, 5, 10}[j]; }
static void model(row *x, row f, row *c) {
  EACH {
    double p = x[0][b], q = x[1][b];
    f[b] = -25 * SQUARE(p - 2) - SQUARE(q - 2) - SQUARE(x[2][b] - 1) - SQUARE(x[3][b] - 4)
           - SQUARE(x[4][b] - 1) - SQUARE(x[5][b] - 4);
    c[0][b] = 4 - SQUARE(x[2][b] - 3) - x[3][b];
    c[1][b] = 4 - SQUARE(x[4][b] - 3) - x[5][b];
    c[2][b] = p - 3 * q - 2, c[3][b] = q - p - 2, c[4][b] = p + q - 6, c[5][b] = 2 - p - q;
  }
}
#elif defined DOUBLE_INTEGRATOR
enum { VARIABLES = 61, EQUALITIES = 42, CONSTRAINTS = 42 };
static double lower(int j) { return -10; }
static double upper(int j) { return 10; }
/* Inlined by GCC 12, this makes the whole loop 30% slower. */
__attribute__((noinline)) static void model(row *x, row f, row *c) {
  static row zero, one, two;
  EACH f[b] = 0, one[b] = 1, two[b] = 2;
  for (int k = 0; k < 21; k++) {
    double *position = k ? x[2 * k - 2] : zero, *speed = k ? x[2 * k - 1] : zero, *force = x[40 + k];
    double *next_position = k < 20 ? x[2 * k] : one, *next_speed = k < 20 ? x[2 * k + 1] : two;
    EACH {
      f[b] += 0.5 * (SQUARE(position[b] - 1) + SQUARE(speed[b] - 2)) + 0.05 * SQUARE(force[b]);
      c[2 * k][b] = position[b] + 0.05 * speed[b] - next_position[b];
      c[2 * k + 1][b] = speed[b] + 0.05 * force[b] - next_speed[b];
    }
  }
}
#else
#error "name a problem with -D"
#endif

static _Alignas(64) row positions[BLOCKS][VARIABLES], velocities[BLOCKS][VARIABLES];
static _Alignas(64) row bests[BLOCKS][VARIABLES], best_values[BLOCKS]; /* each particle's own */
static double leader[VARIABLES], leader_value;
static uint64_t state0[LANES], state1[LANES];
/* Not static: a solve changes them, so the compiler must not fold them in. */
double multipliers[CONSTRAINTS], penalties[CONSTRAINTS];

/* xoroshiro128+, one stream a lane. */
static void uniform(row out) {
  EACH {
    uint64_t a = state0[b], c = state1[b];
    union { uint64_t bits; double value; } one_to_two = {((a + c) >> 12) | 0x3ff0000000000000};
    c ^= a;
    state0[b] = (a << 24 | a >> 40) ^ c ^ (c << 16), state1[b] = c << 37 | c >> 27;
    out[b] = one_to_two.value - 1;
  }
}

static void score(int k) {
  row f, c[CONSTRAINTS];
  model(positions[k], f, c);
  for (int i = 0; i < CONSTRAINTS; i++) {
    double floor = i < EQUALITIES ? -1e300 : 0;
    EACH f[b] += multipliers[i] * c[i][b] + 0.5 * penalties[i] * SQUARE(fmax(c[i][b], floor));
  }
  for (int j = 0; j < VARIABLES; j++)
    EACH bests[k][j][b] = f[b] < best_values[k][b] ? positions[k][j][b] : bests[k][j][b];
  EACH best_values[k][b] = fmin(f[b], best_values[k][b]);
}

static int best_lane(const row values) {
  double least = values[0];
  int lane = 0;
  for (int b = 0; b < LANES; b++) least = fmin(least, values[b]);
  while (values[lane] != least) lane++;
  return lane;
}

static void generation(void) {
  static double neighbours[BLOCKS][VARIABLES];
  for (int k = 0; k < BLOCKS; k++) {
    int lane = best_lane(best_values[k]);
    for (int j = 0; j < VARIABLES; j++) neighbours[k][j] = bests[k][j][lane];
    if (best_values[k][lane] < leader_value)
      leader_value = best_values[k][lane], memcpy(leader, neighbours[k], sizeof leader);
  }
  for (int k = 0; k < BLOCKS; k++) {
    row r[4], noise;
    for (int i = 0; i < 4; i++) uniform(r[i]);
    for (int j = 0; j < VARIABLES; j++) {
      double low = lower(j), high = upper(j), near = neighbours[k][j];
      uniform(noise);
      EACH {
        double x = positions[k][j][b], own = (r[0][b] + r[1][b]) * (bests[k][j][b] - x);
        double v = 0.729 * (velocities[k][j][b] + 1.025 * (own + r[2][b] * (near - x) + r[3][b] * (leader[j] - x)));
        /* Uniform noise of deviation 1e-4: cheaper than the paper's Gaussian. */
        v = fmin(fmax(v + 3.4641e-4 * (noise[b] - 0.5), low - high), high - low);
        velocities[k][j][b] = v, positions[k][j][b] = fmin(fmax(x + v, low), high);
      }
    }
    score(k);
  }
}

static void scatter(void) {
  leader_value = 1e300;
  for (int k = 0; k < BLOCKS; k++) {
    for (int j = 0; j < VARIABLES; j++) {
      row share;
      uniform(share);
      EACH positions[k][j][b] = lower(j) + (upper(j) - lower(j)) * share[b], velocities[k][j][b] = 0;
    }
    EACH best_values[k][b] = 1e300;
    score(k);
  }
}

static double processor_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec + 1e-9 * now.tv_nsec;
}

/* The mean over as many evaluations as the argument gives, since hyal's figure is a mean too. The fastest
 * of several short spells would catch a quiet moment of the machine, which a whole solve cannot. */
int main(int count, char **arguments) {
  double seconds = 0, evaluations = 0, wanted = count > 1 ? atof(arguments[1]) : 1e7;
  srand48(0);
  for (int b = 0; b < LANES; b++)
    state0[b] = (uint64_t)mrand48() << 32 ^ lrand48(), state1[b] = (uint64_t)mrand48() << 32 ^ lrand48();
  for (int i = 0; i < CONSTRAINTS; i++) penalties[i] = 10;
  do {
    scatter();
    double began = processor_seconds();
    for (int g = 0; g < GENERATIONS; g++) generation();
    seconds += processor_seconds() - began, evaluations += GENERATIONS * POPULATION;
  } while (evaluations < wanted);
  printf("%.3f\n", 1e9 * seconds / evaluations);
  return leader_value > 1e299; /* uses the result, so that the work cannot be optimized away */
}
