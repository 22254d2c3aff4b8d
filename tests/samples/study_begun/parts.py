class Tripling:
    """Penalties that triple."""

    initial = 10.0

    def __init__(self, limit=1e8):
        self.limit = limit

    def update(self, state):
        return (3 * state.penalties).clip(max=self.limit)
