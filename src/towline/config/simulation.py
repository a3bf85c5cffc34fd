from towline.config.values import Table


class Simulation(Table):
    seed: int = 0
