from .recipes.theta_beta import theta_beta as theta_beta
