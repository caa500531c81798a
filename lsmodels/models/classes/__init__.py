"""`multinom` and `polr`: a response of several classes."""
