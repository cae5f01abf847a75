from .simulation import simulate_raw as simulate_raw
from .simulation import simulate_spectrum as simulate_spectrum
from .attribution import attribute_ratio as attribute_ratio
from .sweeps import equivalent_changes as equivalent_changes
from .sweeps import sweep_ratio as sweep_ratio
