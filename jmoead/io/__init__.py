"""Files: the stored formats, tables, and other tools' fronts."""
