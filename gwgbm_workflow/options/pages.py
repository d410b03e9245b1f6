"""Options of the results pages."""

from ..core.options import Option, path, whole, words

OPTIONS = [
    Option("workflow", "label", words, None, "free text at the top of every page, such as: Simulated data"),
    Option("followup", "candidates", whole(0, 200), "5", "most significant events that get a follow-up page"),
    Option("followup", "background", whole(0, 200), "2", "loudest background pairs that get a follow-up page"),
    Option("followup", "galaxies", path, None, "a table of galaxies, with RA, Dec and distance, to rank as hosts"),
]

CLOSED_SECTIONS = {
    "1_triggers": "Triggers",
    "2_bayes_factors": "Bayes factors",
    "3_background": "Background",
    "4_mock_foreground": "Mock foreground",
    "5_sensitivity": "Sensitivity",
    "6_workflow": "Workflow",
}
"""The folders beside the closed box's index.html, and their titles."""
OPEN_BACKGROUND = "1_background"
OPEN_FOLLOWUPS = "2_followups"
"""The folders beside the open box's index.html."""
