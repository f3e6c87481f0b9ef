from cofire.analysis.section import Section

SECTION = Section("y", "")
