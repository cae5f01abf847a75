from .checks import StatisticsWarning as StatisticsWarning
from .tables import read_table as read_table
