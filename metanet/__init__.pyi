from . import mobility as mobility
from . import plot as plot
from ._errors import MetanetError as MetanetError
from ._errors import MetanetWarning as MetanetWarning
from .io.bundle import demo_patches as demo_patches
from .io.cases import read_cases as read_cases
from .io.graphml import read_graph as read_graph
from .io.graphml import write_graph as write_graph
from .io.patches import read_patches as read_patches
from .io.tables import read_table as read_table

__version__: str
