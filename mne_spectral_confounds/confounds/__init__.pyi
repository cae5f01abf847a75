from .simulation import simulate_raw as simulate_raw
from .simulation import simulate_spectrum as simulate_spectrum
from .attribution import attribute_ratio as attribute_ratio
from .sweeps import equivalent_changes as equivalent_changes
from .sweeps import sweep_ratio as sweep_ratio
from .audit import audit_ratios as audit_ratios
from .comparison import compare_methods as compare_methods
from .multiverse import ratio_multiverse as ratio_multiverse
