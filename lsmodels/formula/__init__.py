"""Formula text to terms and expression trees, and their evaluation. A formula is data: nothing here runs it as code."""
