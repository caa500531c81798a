"""Save a fit, load it, and write a table and a picture into the current folder."""

from pathlib import Path

import lsmodels as ls

cars = ls.dataset("mtcars")
small, large = ls.lm("mpg ~ wt", cars), ls.lm("mpg ~ wt + hp + factor(cyl)", cars)
large.save("mileage.lsfit")
print(ls.load("mileage.lsfit").predict({"wt": [3.0], "hp": [120], "cyl": [6]}, interval="confidence"))
Path("mileage.tex").write_text(ls.compare(small, large).to_latex(), encoding="utf-8")
large.plot().savefig("diagnostics.png", dpi=80)
