# CMA-ES with active covariance updates, with the constants of Hansen's tutorial (arXiv:1604.00772).
#
# It samples mean + sigma A z with C = A A' (Cholesky), and takes the step-size path from z, so it needs
# no eigenvectors. Samples live in the unit box's coordinates and are mirrored at its faces, so the
# distribution never sees a projected point.

from numpy import arange, eye, log, zeros


@cython.final
cdef class Covariance(Population):
    cdef readonly double sigma
    cdef double effective, path_rate, sigma_rate, damping, rank_one, rank_mu, weight_sum, expected_norm
    cdef Py_ssize_t factor_every
    cdef double[::1] weights, mean, path, sigma_path
    cdef double[:, ::1] matrix, factor  # lower triangles
    cdef Table normals, steps, work  # z, y = A z, and the weights by position
    cdef Table ranking  # room for each point's `Ranked`, which is no larger than two doubles

    def configure(self, spread):
        n, parents = self.variables, self.size // 2
        weights = math.log((self.size + 1) / 2.0) - log(arange(1.0, self.size + 1))
        good, bad = weights[:parents], weights[parents:]
        self.effective = effective = good.sum() ** 2 / (good @ good)
        self.path_rate = (4 + effective / n) / (n + 4 + 2 * effective / n)
        self.sigma_rate = (effective + 2) / (n + effective + 5)
        self.damping = 1 + 2 * max(0, math.sqrt((effective - 1) / (n + 1)) - 1) + self.sigma_rate
        self.rank_one = 2 / ((n + 1.3) ** 2 + effective)
        self.rank_mu = min(
            1 - self.rank_one, 2 * (effective - 1.75 + 1 / effective) / ((n + 2.0) ** 2 + effective)
        )
        negative = min(
            1 + self.rank_one / self.rank_mu,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (effective + 2),
            (1 - self.rank_one - self.rank_mu) / (n * self.rank_mu),
        )
        good /= good.sum()
        bad *= -negative / bad.sum()
        self.weights, self.weight_sum = weights, 1 - negative
        self.expected_norm = math.sqrt(n) * (1 - 1 / (4.0 * n) + 1 / (21.0 * n * n))
        self.factor_every = max(1, int(1 / (4 * n * (self.rank_one + self.rank_mu))))
        self.sigma, self.path, self.sigma_path = spread, zeros(n), zeros(n)
        self.matrix, self.factor, self.mean = eye(n), eye(n), zeros(n)
        cdef Py_ssize_t j
        for j in range(n):
            self.mean[j] = (self.leader[j] - self.lower[j]) / (self.upper[j] - self.lower[j])
        self.normals, self.steps = Table(self.size, n), Table(self.size, n)
        self.work, self.ranking = Table(self.size, 3), Table(self.size, 2)
        self.members = self.trials  # no point outlives its generation

    cdef void begin(self, Py_ssize_t block) noexcept nogil:
        self.propose(block)

    cdef void propose(self, Py_ssize_t block) noexcept nogil:
        cdef vec y[VECS]
        cdef vec entry, unit, low, high
        cdef const vec* z
        cdef Py_ssize_t j, k
        cdef int v
        for j in range(self.variables):
            normal_row(self.stream(block), self.normals.row(block, j))
            fill(y, 0)
            for k in range(j + 1):
                entry, z = splat(self.factor[j, k]), self.normals.row(block, k)
                for v in range(VECS):
                    y[v] = vfma(entry, z[v], y[v])
            low, high = splat(self.lower[j]), splat(self.upper[j])
            for v in range(VECS):
                self.steps.row(block, j)[v] = y[v]
                unit = self.mean[j] + self.sigma * y[v]
                unit = vabs(unit - 2.0 * vrint(0.5 * unit))
                self.trials.x.row(block, j)[v] = clip(low + (high - low) * unit, low, high)

    cdef inline double product(self, Table a, Py_ssize_t i, Table b, Py_ssize_t j) noexcept nogil:
        """The sum over the population of a's row i times b's row j. One of them is 0 in spare lanes."""
        cdef vec total = splat(0)
        cdef Py_ssize_t block, v
        for block in range(a.blocks):
            for v in range((filled(self.size, block) + LANES - 1) // LANES):
                total = vfma(a.row(block, i)[v], b.row(block, j)[v], total)
        return lane_sum(total)

    cdef void weigh(self) noexcept nogil:
        """Row 0 of `work` gets the weights of the mean, and row 1 those of the covariance."""
        cdef Ranked* ranked = <Ranked*>self.ranking.data
        cdef Py_ssize_t i, j, point
        cdef double weight, length
        rank(<double*>self.members.values.data, self.size, ranked)
        for i in range(self.size):
            point, weight, length = ranked[i].position, self.weights[i], 1e-300
            self.work.cell(point, 0)[0] = max(weight, 0.0)
            if weight < 0:
                for j in range(self.variables):
                    length += self.normals.cell(point, j)[0] ** 2
                weight *= self.variables / length
            self.work.cell(point, 1)[0] = weight

    cdef void adapt(self) noexcept nogil:
        cdef Py_ssize_t n = self.variables, j, k, block
        cdef double c_s = self.sigma_rate, c_c = self.path_rate, length = 0, widest = 0, step, keep
        cdef bint steady
        cdef int v
        self.weigh()
        for j in range(n):
            step = self.product(self.work, 0, self.normals, j)
            self.sigma_path[j] *= 1 - c_s
            self.sigma_path[j] += math.sqrt(c_s * (2 - c_s) * self.effective) * step
            length += self.sigma_path[j] ** 2
        length = math.sqrt(length) / self.expected_norm
        steady = length / math.sqrt(1 - math.pow(1 - c_s, 2 * self.generation + 2)) < 1.4 + 2.0 / (n + 1)
        keep = 1 - self.rank_one * (1 - (1 - steady) * c_c * (2 - c_c)) - self.rank_mu * self.weight_sum
        for j in range(n):
            step = self.product(self.work, 0, self.steps, j)
            self.mean[j] += self.sigma * step
            self.path[j] *= 1 - c_c
            self.path[j] += steady * math.sqrt(c_c * (2 - c_c) * self.effective) * step
            for block in range(self.work.blocks):
                for v in range(VECS):
                    self.work.row(block, 2)[v] = self.work.row(block, 1)[v] * self.steps.row(block, j)[v]
            for k in range(j + 1):
                self.matrix[j, k] = (
                    keep * self.matrix[j, k]
                    + self.rank_one * self.path[j] * self.path[k]
                    + self.rank_mu * self.product(self.work, 2, self.steps, k)
                )
            widest = max(widest, self.matrix[j, j])
        self.sigma *= math.exp(min(1.0, c_s / self.damping * (length - 1)))
        # Wider than half the box, mirrored samples are uniform and selection says nothing about sigma.
        self.sigma = min(self.sigma, 0.5 / math.sqrt(widest))
        if (self.generation + 1) % self.factor_every == 0:
            self.decompose()

    cdef void decompose(self) noexcept nogil:
        """Cholesky's factor. A pivot lost to rounding is raised, in the matrix too."""
        cdef Py_ssize_t i, j, k
        cdef double rest, floor
        for i in range(self.variables):
            for j in range(i + 1):
                rest = self.matrix[i, j]
                for k in range(j):
                    rest -= self.factor[i, k] * self.factor[j, k]
                if j < i:
                    self.factor[i, j] = rest / self.factor[j, j]
                    continue
                floor = max(1e-14 * self.matrix[i, i], 1e-280)
                if not rest > floor:
                    self.matrix[i, i] += floor - rest
                    rest = floor
                self.factor[i, i] = math.sqrt(rest)
