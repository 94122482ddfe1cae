"""The other libraries' estimators."""

import numpy as np


def tick_fit(times: np.ndarray, step: float, max_lag: float, **options: object):
    from tick.hawkes import HawkesConditionalLaw

    learner = HawkesConditionalLaw(delta_lag=step, max_lag=max_lag, max_support=max_lag, **options)
    learner.fit([times])
    return learner
