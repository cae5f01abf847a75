from .cleaning import clean_raw as clean_raw
from .recipes.alpha_speed import speed_indicators as speed_indicators
from .recipes.theta_alpha import compare_corrections as compare_corrections
from .recipes.theta_alpha import theta_alpha as theta_alpha
from .recipes.theta_beta import theta_beta as theta_beta
