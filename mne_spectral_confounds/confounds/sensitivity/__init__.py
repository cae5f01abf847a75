"""Whether a finding survives the choice of method, of definition and of analysis."""
