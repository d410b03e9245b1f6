"""The joint map of one pair, made again from its triggers' own maps."""

from pathlib import Path

from ..analysis.search_photons import Findings
from ..core.columns import Table
from ..localise import joint
from ..report.pair import Pair, RawData
from ..search.settings import Search
from .rankings import Ranking
