from hyal._kernels.job import Job

class RelaxedJob(Job):
    def __init__(self, inner: Job) -> None: ...
