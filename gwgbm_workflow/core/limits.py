"""The stated limits on input. Each is checked before the memory that it guards is taken."""

MAX_TABLE_ROWS = 10_000_000
"""Rows of one table, galaxies too, and triggers of one instrument. O2 had 780,000 gamma-ray triggers."""
MAX_TABLE_BYTES = 2_000_000_000
"""Size of one table, uncompressed."""
MAX_TEXT_LENGTH = {"id": 128, "spectrum": 32, "ifos": 32, "skymap": 1024, "file": 1024}
"""Characters in one cell of each text column."""
MAX_SEGMENT_BYTES = 100_000_000
"""Size of one segment file, uncompressed."""
MAX_GPS_S = 4_000_000_000
"""Latest time, in the year 2106. A larger number is in milliseconds or nanoseconds."""
MAX_FLAT_NSIDE = 4096
"""Resolution of a RING or NESTED sky map. A multi-order map may reach HEALPix's finest order."""
MAX_MULTIORDER_ROWS = 20_000_000
"""Pixels of one multi-order sky map. BAYESTAR writes 19,200."""
MAX_SLIDES = 10_000_000
"""Time slides. Sliding over all of O2 in steps of 70 s takes 660,000."""
MAX_KEPT_PAIRS = 20_000_000
"""Pairs held whole: those of zero lag and the 40 nearest slides, and those that keep-loudest asks for in all bins."""
MAX_KINDS = 1000
"""Combinations of spectrum and duration among the gamma-ray triggers. The Targeted Search has 24."""
MAX_SOURCES = 16
"""Sources of one messenger. A GWTC release has four pipelines."""
MAX_BLOCKS = 10_000
"""Blocks of one instrument's time, each one job. O2 fills about 120 with gamma-ray triggers and 230 with GW ones."""
MAX_CELLS = 2_000_000
"""One instrument's live time over its block-duration: six years at the shortest that is allowed."""
MAX_WINDOW_BYTES = 200_000_000
"""Size of one Targeted Search window's results, uncompressed. All bins of a 60 s window take 1 MB."""
MAX_PHOTONS = 120_000_000
"""Photons in one TTE file. A quiet hour holds 4 million."""
MAX_BINNED_ROWS = 2_000_000
"""Rows of one CTIME or CSPEC file. A day of CTIME has 340,000."""
MAX_PHOTON_FILE_S = 200_000
"""Time that one TTE, CTIME or CSPEC file spans."""
