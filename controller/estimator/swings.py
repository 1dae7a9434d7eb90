"""How far demand swings about its lasting level, and for how long, as the balances show."""

import math
from collections import deque

import numpy as np

from twin.clock import DAY_S, HOUR_S

# Until it has been watched for a while, demand is taken to be unruly.
_FIRST_SPREAD, _FIRST_LASTS_S, _FIRST_WEIGHT_S = 0.12, 3 * HOUR_S, 12 * HOUR_S
_SPREAD_RANGE, _LASTS_RANGE_S = (0.03, 0.3), (HOUR_S, 6 * HOUR_S)
_MEMORY_S = 3 * DAY_S
# Within the first a swing mostly lasts, and after the second it has mostly gone.
_LAGS_S = np.array([2 * HOUR_S, 8 * HOUR_S])
_OUTLIER_SIGMAS = 4


class SwingFit:
    """A first-order autoregression, from how much demand changes over a short and a long time.

    ½ E[(x(t) − x(t − lag))²] = spread² (1 − exp(−lag ÷ lasts)), whatever the lasting level is.
    """

    def __init__(self) -> None:
        self.spread, self.lasts_s = _FIRST_SPREAD, float(_FIRST_LASTS_S)
        self._hour = np.zeros(3)
        self._seen: deque[tuple[int, float, float]] = deque()
        self._halves = self.spread**2 * (1 - np.exp(-_LAGS_S / self.lasts_s))
        self._weights_s = np.full(len(_LAGS_S), float(_FIRST_WEIGHT_S))

    def skip(self) -> None:
        """Compare no later hour with an earlier one, as they are of other consumers."""
        self._hour = np.zeros(3)
        self._seen.clear()

    def add(
        self, start_s: int, end_s: int, drawn_m3: float, usual_m3: float, error_m3: float
    ) -> None:
        """Take in what was drawn in one window, to within `error_m3`, beside the forecast."""
        # Over an hour the levels' noise is no more than over a window, and demand is more.
        self._hour += (end_s - start_s, drawn_m3, usual_m3)
        length_s, drawn_m3, usual_m3 = self._hour
        if length_s >= HOUR_S:
            self._hour = np.zeros(3)
            if drawn_m3 > 0 and usual_m3 > 0:
                self._fit(
                    (end_s, math.log(drawn_m3 / usual_m3), (error_m3 / drawn_m3) ** 2), length_s
                )

    def _fit(self, now: tuple[int, float, float], length_s: float) -> None:
        """`now` is a time, the logarithm of demand over its forecast, and its variance."""
        self._seen.append(now)
        end_s = now[0]
        while len(self._seen) > 1 and self._seen[1][0] <= end_s - _LAGS_S[-1]:
            self._seen.popleft()
        for n, lag_s in enumerate(_LAGS_S):
            if then := next((s for s in reversed(self._seen) if s[0] <= end_s - lag_s), None):
                noise = now[2] + then[2]
                square = min((now[1] - then[1]) ** 2 - noise, (_OUTLIER_SIGMAS * self.spread) ** 2)
                # An hour in which the tanks' noise drowns demand counts for little.
                weight_s = length_s / (1 + noise / self.spread**2) ** 2
                self._weights_s[n] = min(self._weights_s[n] + weight_s, _MEMORY_S)
                self._halves[n] += (square / 2 - self._halves[n]) * weight_s / self._weights_s[n]
        self.spread = float(np.sqrt(self._halves[1].clip(0)).clip(*_SPREAD_RANGE))
        faded = np.clip(self._halves[0] / self.spread**2, 0.01, 0.99)
        self.lasts_s = float(np.clip(-_LAGS_S[0] / math.log(1 - faded), *_LASTS_RANGE_S))
