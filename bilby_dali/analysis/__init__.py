"""A whole analysis: from an event or files, through the choices an expert would make, to the outputs."""
