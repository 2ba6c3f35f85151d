class MeshCost:
    def __init__(self, arrangement):
        self.arrangement = arrangement
