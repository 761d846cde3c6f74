"""The retirement example without shocks, by its closed form (Iskhakov et al. 2017)."""

import numpy as np


def working(
    cash: np.ndarray, left: int, beta: float = 0.98, R: float = 1, y: float = 20, delta: float = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Consumption and the value of one who works now, with `left` periods, this included."""

    def consumption(cash: np.ndarray, left: int, work: int) -> np.ndarray:
        """Its least, over all the periods in which her savings might next run out."""
        k = np.arange(left)
        wages = y * np.cumsum(((k >= 1) & (k <= work)) / float(R) ** k)
        return np.min((cash[:, None] + wages) / np.cumsum(beta**k), axis=1)

    def value(work: int) -> np.ndarray:
        money, total = cash, np.zeros(len(cash))
        for t in range(left):
            c = consumption(money, left - t, work - t)
            total += beta**t * (np.log(c) - delta * (t < work))
            money = R * (money - c) + y * (t < work)
        return total

    careers = range(1, left + 1)
    values = np.array([value(work) for work in careers])
    choices = np.array([consumption(cash, left, work) for work in careers])
    return choices[values.argmax(0), np.arange(len(cash))], values.max(0)
