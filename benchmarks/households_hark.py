"""The life-cycle example in HARK, estimated by Nelder-Mead as Carroll's own code is."""

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from scipy.optimize import OptimizeResult, minimize

WORKING, RETIRED = 39, 26  # steps from one age to the next, with shocks and without
OLD_AGE_SURVIVAL = (0.98438596, 0.97567062, 0.96207901, 0.93721595, 0.63095734)


class Consumer(IndShockConsumerType):
    def check_restrictions(self) -> None:
        """HARK's own check takes the discount factor for one number; its solver does not."""

    def sim_birth(self, which_agents: np.ndarray) -> None:
        super().sim_birth(which_agents)
        self.state_now["aNrm"][which_agents] = np.resize([0.17, 0.5, 0.83], which_agents.sum())


class LifeCycle:
    def __init__(self, discount: np.ndarray, points: int, households: int) -> None:
        self.discount = discount
        risk = [0.1] * WORKING + [0.0] * RETIRED
        self.agent = Consumer(
            T_cycle=WORKING + RETIRED,
            T_retire=WORKING,
            Rfree=[1.03] * (WORKING + RETIRED),
            PermGroFac=[1.025] * 25 + [1.01] * 14 + [0.7] + [1.0] * 25,
            LivPrb=[1.0] * 40 + np.repeat(OLD_AGE_SURVIVAL, 5).tolist(),
            PermShkStd=risk,
            TranShkStd=risk,
            UnempPrb=0.005,
            IncUnemp=0.0,
            UnempPrbRet=0.0,
            aXtraMax=40,
            aXtraCount=points,
            AgentCount=households,
            T_sim=36,
            track_vars=["bNrm"],
            quiet=True,
        )
        self.agent.add_to_time_vary("DiscFac")
        self.agent.del_from_time_inv("DiscFac")
        self.agent.make_shock_history()  # drawn once, not at each evaluation

    def medians(self, beta: float, rho: float) -> np.ndarray:
        self.agent.assign_parameters(DiscFac=(beta * self.discount).tolist(), CRRA=rho)
        self.agent.solve()
        self.agent.initialize_sim()
        self.agent.simulate()
        return np.median(self.agent.history["bNrm"][1:].reshape(7, -1), axis=1)

    def estimate(self, data: np.ndarray, errors: np.ndarray, start: list[float]) -> OptimizeResult:
        def loss(point: np.ndarray) -> float:
            return float(np.sum(((self.medians(*point) - data) / errors) ** 2))

        # Well inside the simulation's noise. SciPy's default tolerances would only waste time.
        return minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-2, "fatol": 1e-2})
