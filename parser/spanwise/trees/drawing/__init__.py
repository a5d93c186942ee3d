"""Drawing trees as text, SVG, LaTeX or a page of HTML."""
