from .cleaning import clean_raw as clean_raw
from .recipes.theta_beta import theta_beta as theta_beta
from .recipes.alpha_speed import speed_indicators as speed_indicators
