"""Tables as text, HTML, Markdown and LaTeX, and plots. Everything here takes plain numbers and strings."""
