from .checks import StatisticsWarning as StatisticsWarning
from .tables import join_participants as join_participants
from .tables import read_table as read_table
from .tables import write_table as write_table
