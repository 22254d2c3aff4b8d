# Backtracking on the merit function weight * f + penalties @ violations, along x + t d + t^2 correction.

# The share of the predicted fall that a step must achieve.
cdef double ARMIJO = 1e-4
cdef int MAX_TRIALS = 12
# A penalty is this many times its multiplier, so that lowering a violation lowers the merit.
cdef double PENALTY_MARGIN = 1.2
# What is left of a step to an unusable point: most of it where a bound, as of log(x), is the likely cause.
cdef double SHORT_OF_BOUND = 0.9, SHORT_OF_UNUSABLE = 0.25
# A step crosses a kink after so many trials, if it is this short and at most so many times as steep as f.
cdef int CROSSING_TRIALS = 4
cdef double CROSSING_STEP = 1e-4, CROSSING_SLOPE = 100


cdef void set_penalties(SQP* s) noexcept nogil:
    """Each penalty is at least its multiplier, and falls halfway to it. Also sets `gain`."""
    cdef QP* qp = &s.qp
    cdef Py_ssize_t i
    cdef double needed, after, fall, paid = 0, slope = dot(s.gradient, qp.step, qp.n)
    for i in range(qp.m):
        after = 0
        needed = fabs(qp.multipliers[i]) / s.at.lengths[i]
        if qp.is_active[i] == 0 and needed > 0:  # an elastic row has exactly the QP's price
            s.penalties[i] = needed
            after = violation(qp.offsets[i] + dot(qp.normals + i * qp.n, qp.step, qp.n), i < qp.n_eq)
        else:
            needed *= PENALTY_MARGIN
            s.penalties[i] = max(needed, 0.5 * (s.penalties[i] + needed))
        fall = violation(qp.offsets[i], i < qp.n_eq) - after
        if qp.is_active[i] >= 0:
            paid += s.penalties[i] * s.at.lengths[i] * fall
    s.gain = paid - slope


cdef double merit_noise(SQP* s) noexcept nogil:
    """The change in merit that rounding or noise may cause."""
    cdef Py_ssize_t i, j, n = s.at.n
    cdef double error, total = s.weight * max(s.at.noise[0], 4 * DBL_EPSILON * fabs(s.at.row[0]))
    for i in range(s.at.m):
        if s.qp.is_active[i] != 0:
            error = 0
            for j in range(n):
                error += fabs(s.at.jacobian[(1 + i) * n + j] * s.at.x[j])
            total += s.penalties[i] * max(s.at.noise[1 + i], 2 * DBL_EPSILON * error)
    return total


cdef double merit_change(SQP* s, bint as_if_linear) noexcept nogil:
    """From x to the trial point; or as if the QP's active rows had followed their linearizations there."""
    cdef Py_ssize_t i
    cdef double before, after, total = s.weight * (s.trial_row[0] - s.at.row[0])
    for i in range(s.at.m):
        before, after = s.at.row[1 + i], s.trial_row[1 + i]
        if as_if_linear and s.qp.is_active[i] > 0:
            after = (1 - s.fraction) * before
        total += s.penalties[i] * (violation(after, i < s.at.n_eq) - violation(before, i < s.at.n_eq))
    return total


cdef bint place_trial(SQP* s) noexcept nogil:
    """Ask for the point at `fraction`, and return whether it differs from x."""
    cdef Py_ssize_t j
    cdef bint differs = False
    for j in range(s.at.n):
        s.trial[j] = moved(&s.at, j, s.fraction * (s.qp.step[j] + s.fraction * s.correction[j]))
        differs |= s.trial[j] != s.at.x[j]
    s.wants = VALUES
    return differs


cdef void begin_search(SQP* s) noexcept nogil:
    fill(s.correction, 0, s.at.n)
    s.fraction, s.trials = min(1.0, s.radius / s.size), 0
    # Where the merit function cannot tell, steps are trusted for as long as they shrink.
    if s.gain > merit_noise(s):
        s.blind = 0
    elif s.size > 0.5 * s.last_size:
        s.blind += 1
    s.last_size = s.size
    if s.blind > (1 if s.is_newton_step else 3) or not place_trial(s):
        end(s, CONVERGED if excess(&s.at, s.at.row) <= 1 else STALLED)
    elif not all_finite(s.trial, s.at.n):
        end(s, OVERFLOWED)


cdef bint correct(SQP* s, double wanted) noexcept nogil:
    """Bend the step back onto the active constraints, if that promises a change in merit below `wanted`."""
    cdef Py_ssize_t i, n = s.at.n
    cdef double t = s.fraction
    for i in range(s.at.m):
        s.scratch[i] = (s.trial_row[1 + i] - (1 - t) * s.at.row[1 + i]) / (t * t * s.at.lengths[i])
    qp_correct(&s.qp, s.scratch, s.correction)
    if 0 < t * length(s.correction, n) < length(s.qp.step, n):
        if merit_change(s, True) + t * t * dot(s.gradient, s.correction, n) <= wanted:
            return True
    fill(s.correction, 0, n)
    return False


cdef bint reaches_bound(SQP* s) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(s.at.n):
        if s.trial[j] != s.at.x[j] and s.trial[j] in (s.at.lower[j], s.at.upper[j]):
            return True
    return False


cdef bint crosses_kink(SQP* s, double change) noexcept nogil:
    """Whether to take a very short step although it goes uphill.

    Backtracking stops short of a kink, so BFGS would never see the slope on its other side.
    """
    cdef double distance = s.fraction * s.size
    if s.is_newton_step or s.trials < CROSSING_TRIALS or not 10 * s.shortest < distance < CROSSING_STEP:
        return False
    if change > CROSSING_SLOPE * distance * length(s.gradient, s.at.n):  # a jump
        return False
    if s.fall > s.weight * s.negligible + merit_noise(s):
        s.crossings, s.fall = 0, 0
    s.crossings += 1
    return s.crossings <= 1 + min(s.at.n, 4)


cdef bint judge_trial(SQP* s) noexcept nogil:
    """Accept the trial point or ask for another. False if the search has failed."""
    cdef double change, cut = SHORT_OF_UNUSABLE, predicted = s.fraction * s.gain
    cdef double wanted = merit_noise(s) - ARMIJO * predicted
    s.trials += 1
    if all_finite(s.trial_row, 1 + s.at.m):
        change = merit_change(s, False)
        if change <= wanted:
            accept(s, change)
            return True
        if crosses_kink(s, change):
            accept(s, change)
            return True
        if s.trials == 1 and correct(s, wanted):
            return place_trial(s)
        cut = 0.5 * predicted / (change + predicted)  # the minimum of the parabola through what is known
        cut = min(cut, 0.5) if cut > 0.1 else 0.1
    elif s.trials == 1 and reaches_bound(s):
        cut = SHORT_OF_BOUND
    s.fraction *= cut
    if s.trials >= MAX_TRIALS or s.fraction * s.size < s.shortest:
        if s.gain <= 10 * merit_noise(s) + s.weight * s.negligible or s.size < 100 * s.shortest:
            end(s, CONVERGED if excess(&s.at, s.at.row) <= 1 else STALLED)
            return True
        return False
    return place_trial(s)


cdef void accept(SQP* s, double change) noexcept nogil:
    cdef Py_ssize_t i, j, n = s.at.n
    for i in range(s.at.m):
        s.multipliers[i] = s.qp.multipliers[i] / (s.weight * s.at.lengths[i])
    lagrangian_slope(s, s.last_slope)
    for j in range(n):
        s.last_step[j] = (s.trial[j] - s.at.x[j]) / s.at.units[j]
    copy(s.at.x, s.trial, n)
    copy(s.at.row, s.trial_row, 1 + s.at.m)
    if s.trials == 1:  # the next first trial may be four times as long as this step
        s.radius = max(s.radius, 4 * s.fraction * s.size)
    elif s.fraction < 1:
        s.radius = 4 * s.fraction * s.size
    if s.is_newton_step and s.fraction == 1:
        s.shift *= NEWTON_DECAY
    elif s.is_newton_step:  # towards the shift that would have given this step at once
        s.shift = max(s.shift, 0.1 * s.gain / dot(s.qp.step, s.qp.step, n)) / s.fraction
        if s.trials > 2:
            postpone_newton(s)
    else:
        s.shift *= BFGS_DECAY
    s.has_hessian = False
    s.fall -= change
    s.age += 1
    s.iterations += 1
    s.wants = JACOBIAN
