from .simulation import simulate_raw as simulate_raw
from .simulation import simulate_spectrum as simulate_spectrum
