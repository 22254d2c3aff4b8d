from hyal._kernels.baseline import *  # noqa: F403
