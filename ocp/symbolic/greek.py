"""Greek letters, which a name may spell out: `delta` and `δ` look the same on a page."""

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
# The Greek letters that LaTeX has a command for, by its name.
GREEK = {name: chr(ord("α") + index) for index, name in enumerate(_SMALL.split()) if name != "-"}
GREEK |= {name.title(): letter.upper() for name, letter in GREEK.items() if letter in "γδθλξπσυφψω"}
